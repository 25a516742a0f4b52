// Cuts the elements of the collection that is being read into parts of bounded size.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "common/rdb/input.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rdb {

// Receives a value as it is read, and may move from its arguments. Returning a failure ends the
// reading.
class ValueSink {
 public:
  virtual absl::Status OnString(std::string& value) = 0;
  virtual absl::Status OnPart(v1::Elements& part) = 0;

 protected:
  ~ValueSink() = default;
};

class PartCutter {
 public:
  // What every part of a stream repeats.
  struct StreamState {
    StreamId last_id;
    StreamId max_deleted_id;
    uint64_t entries_added = 0;
  };

  // An element of more than `max_element_bytes` makes its value unsupported.
  PartCutter(Input& input, ValueSink& sink, size_t max_element_bytes)
      : input_(input), sink_(sink), max_element_bytes_(max_element_bytes) {}

  size_t max_element_bytes() const { return max_element_bytes_; }

  void Begin(v1::Elements::Type type);
  // Returns the part to which the caller must add one element, of `strings` strings with `bytes` in
  // all. If the current part is full, it goes to the sink first.
  v1::Elements& PartFor(size_t strings, size_t bytes);
  StreamState& stream_state() { return stream_state_; }
  // Gives the sink the last part. A collection without elements has none, unless it is a stream.
  void End();

  // These read one element, or one packed list of elements. If the string is too long, they mark
  // the value as unsupported and return false.
  bool ReadElement(std::string& out);
  bool ReadPacked(std::string& out);

  // A stream stores the names of its fields, groups and consumers once, and its parts repeat them
  // in every entry. Call this before repeating `bytes` of them. If the repeats of the whole input
  // would be out of proportion to its size, this marks the value as unsupported and returns false.
  bool MayRepeat(size_t bytes);

  // Notes that Thermos cannot hold the value, so that the sink gets no more of it. `why` completes
  // a sentence about the key, as in "has the type array". The first reason is kept, and an empty
  // one is ignored.
  void MarkUnsupported(std::string why);
  // From now on an unsupported value fails the input with UNIMPLEMENTED, instead of being skipped.
  void FailIfUnsupported() { fails_if_unsupported_ = true; }
  // Empty if Thermos can hold the value.
  const std::string& unsupported_reason() const { return unsupported_reason_; }
  std::string TakeUnsupportedReason();

 private:
  void SetTooLarge();
  void Cut(bool has_more);

  Input& input_;
  ValueSink& sink_;
  const size_t max_element_bytes_;
  v1::Elements::Type type_ = v1::Elements::STRING;
  v1::Elements part_;
  size_t part_bytes_ = 0;  // 0 until the part has an element.
  bool continues_ = false;
  uint64_t earlier_items_ = 0;
  StreamState stream_state_;
  uint64_t repeated_bytes_ = 0;  // In all values so far.
  std::string unsupported_reason_;
  bool fails_if_unsupported_ = false;
};

void SetId(StreamId id, v1::Elements::Id* out);

}  // namespace thermos::rdb
