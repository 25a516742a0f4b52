// Reads an RDB file, or the snapshot that Redis sends to a replica.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "common/base/clock.h"
#include "common/rdb/input.h"
#include "common/rdb/part_cutter.h"

namespace thermos::rdb {

// Whether a file that starts with these bytes, six or more, is meant to be one.
bool LooksLikeRdb(std::string_view start);

struct KeyHeader {
  uint64_t database = 0;
  std::string name;
  UnixMillis expires_at = 0;  // 0 for never.
};

// Receives the contents of a file as it is read. Returning a failure ends the reading.
class FileSink : public ValueSink {
 public:
  // Starts a key. Its value follows, unless that is an empty collection. `key` is valid until the
  // next key starts.
  virtual absl::Status OnKey(const KeyHeader& key) = 0;
  // Thermos cannot hold the current key, so its last part will not come. `why` completes a sentence
  // about the key, as in "has the type array".
  virtual absl::Status OnUnsupported(const std::string& why) = 0;
  // The file has something other than a key that Thermos has no place for. `what` describes it.
  virtual absl::Status OnOtherData(const std::string& what) = 0;
  // The file has keys of slots that were on their way to its server.
  virtual absl::Status OnSlotImport() = 0;

 protected:
  ~FileSink() = default;
};

struct FileSummary {
  // The database that is selected when the commands after a replica's snapshot begin.
  uint64_t selected_database = 0;
};

// Reads to the end, where the checksum is. A fault of the file is INVALID_ARGUMENT, with the offset
// and the cause. Failures of the source and the sink are passed on.
absl::StatusOr<FileSummary> ReadFile(Input& input, FileSink& sink);

}  // namespace thermos::rdb
