// Cuts the elements of the collection that is being read into parts of bounded size.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include "absl/status/status.h"
#include "common/rdb/input.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rdb {

// Takes a value as it is read, and may move from what it gets. A failure ends the reading.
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

  // A value may have `max_element_bytes` in one element.
  PartCutter(Input& input, ValueSink& sink, size_t max_element_bytes)
      : input_(input), sink_(sink), max_element_bytes_(max_element_bytes) {}

  size_t max_element_bytes() const { return max_element_bytes_; }

  void Begin(v1::Elements::Type type);
  // Returns the part that the caller must add one element to, which has so many strings and bytes.
  v1::Elements& PartFor(size_t strings, size_t bytes);
  StreamState& stream_state() { return stream_state_; }
  // Gives the last part. A collection without elements has none, unless it is a stream.
  void End();

  // Reads a string of the value. One that is too long is an obstacle, and gives false.
  bool ReadElement(std::string& out);
  bool ReadPacked(std::string& out);

  // A stream stores the names of its fields, groups and consumers once, and its parts repeat them
  // in every entry. Call this before repeating `bytes` of them. If the repeats of the whole input
  // would be out of proportion to its size, this sets an obstacle and returns false.
  bool MayRepeat(size_t bytes);

  // The sink gets no more of the value. `why` continues a sentence whose subject is the key.
  void SetObstacle(std::string why);
  // An obstacle then fails the input with UNIMPLEMENTED.
  void StopAtObstacles() { stops_at_obstacles_ = true; }
  // Empty if Thermos can hold the value.
  const std::string& obstacle() const { return obstacle_; }
  std::string TakeObstacle();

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
  std::string obstacle_;
  bool stops_at_obstacles_ = false;
};

void SetId(StreamId id, v1::Elements::Id* out);

}  // namespace thermos::rdb
