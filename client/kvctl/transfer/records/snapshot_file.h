// The file of `kvctl snapshot`, which docs/formats.md describes. Numbers are little-endian.
//
//   +----------+--------+   +--------+---------------+----------+
//   | THERMSNP | format |   | length | SnapshotFrame | checksum |  ... any number of frames
//   | 8 B      | 4 B    |   | 4 B    |               | 8 B      |
//   +----------+--------+   +--------+---------------+----------+
//
// Each checksum is the seed of the next, so frames cannot be lost, repeated or mixed unnoticed.
#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "thermos/internal/snapshot_file.pb.h"

namespace thermos::kvctl {

inline constexpr std::string_view kSnapshotMagic = "THERMSNP";

// Encodes a file. Call Header, then Page for each page, and then Summary. A copy of an encoder
// continues from the same place.
class SnapshotEncoder {
 public:
  static std::string Header();
  std::string Page(v1::SnapshotPage page);
  std::string Summary(internal::SnapshotSummary summary);

 private:
  std::string Encode(const internal::SnapshotFrame& frame);

  uint64_t checksum_ = 0;
};

// Fills some of the buffer, and returns how much: 0 at the end.
using SnapshotSource = absl::FunctionRef<absl::StatusOr<size_t>(std::span<char>)>;
// Gets a page that has passed its checks, and the offset at which it ends.
using SnapshotSink = absl::FunctionRef<absl::Status(v1::SnapshotPage&, uint64_t)>;

// Reads a file to its end, holding one frame at a time. A fault of the file is INVALID_ARGUMENT,
// with `name` and the offset. Failures of `source` and `sink` are passed on.
absl::StatusOr<internal::SnapshotSummary> ReadSnapshot(const std::string& name,
                                                       SnapshotSource source, SnapshotSink sink);

// A collection counts in the page that has its first part.
uint64_t KeysIn(const v1::SnapshotPage& page);
uint64_t KeysIn(const internal::SnapshotSummary& summary);

}  // namespace thermos::kvctl
