// Cuts the elements of one collection into records of bounded size.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

#include "client/kvctl/transfer/records/record.h"

namespace thermos::kvctl {

class PartBuilder {
 public:
  // Each record starts as a copy of `header`, which has a type but no elements.
  explicit PartBuilder(Record header) : header_(std::move(header)) {}

  // It may be changed until the first element is added.
  Record& header() { return header_; }

  // Returns the part to which the caller must add one element, of `strings` strings with `bytes` in
  // all.
  v1::Elements& PartFor(size_t strings, size_t bytes);
  // Ends the last part. A collection without elements gives no record, unless it is a stream.
  void Finish();

  // The records that have been completed since the last call.
  std::vector<Record> TakeRecords() { return std::exchange(records_, {}); }

 private:
  void EndPart(bool has_more);

  Record header_;
  v1::Elements part_;
  size_t part_bytes_ = 0;  // 0 until the part has an element.
  uint64_t parts_ = 0;
  std::vector<Record> records_;
};

}  // namespace thermos::kvctl
