#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "client/kvctl/transfer/records/record.h"

namespace thermos::kvctl {

// Where the contents of a file go. A failure ends the reading.
struct RecordSink {
  // It may change the record, or move from it.
  std::function<absl::Status(Record&)> take;
  // Gets a description of something that Thermos cannot hold. If that is a key in a database that
  // Thermos has, it also gets a record with the key's name, and `take` may already have got some of
  // its parts. Otherwise the record is null.
  std::function<absl::Status(const std::string&, const Record*)> omit;
};

}  // namespace thermos::kvctl
