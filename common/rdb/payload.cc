#include "common/rdb/payload.h"

#include <algorithm>

#include "absl/strings/str_cat.h"
#include "common/base/fixed.h"
#include "common/rdb/value_reader.h"

namespace thermos::rdb {

void AppendPayloadTrailer(std::string& payload) {
  AppendFixed(payload, uint16_t{kWrittenVersion});
  AppendFixed(payload, ExtendChecksum(0, payload));
}

absl::Status CheckPayloadTrailer(std::string_view payload) {
  const auto fault = [](size_t offset, const std::string& cause) {
    return absl::InvalidArgumentError(absl::StrCat("offset ", offset, ": ", cause));
  };
  if (payload.size() < kPayloadTrailerBytes) return fault(payload.size(), "it is cut short");
  const size_t checksum_at = payload.size() - sizeof(uint64_t);
  if (LoadFixed<uint64_t>(&payload[checksum_at]) !=
      ExtendChecksum(0, payload.substr(0, checksum_at))) {
    return fault(checksum_at, "it fails its checksum");
  }
  const size_t version_at = payload.size() - kPayloadTrailerBytes;
  const int version = LoadFixed<uint16_t>(&payload[version_at]);
  if (version <= kNewestRedisVersion || version == kValkeyVersion) return absl::OkStatus();
  return fault(version_at, absl::StrCat("its version ", version,
                                        " is newer than those of Redis 8.8 and Valkey 9.1"));
}

absl::Status ReadPayload(std::string_view payload, size_t max_bytes, ValueSink& sink) {
  Input input(payload.substr(0, payload.size() - kPayloadTrailerBytes), max_bytes);
  ValueReader reader(input, sink, std::min(max_bytes, kMaxValueBytes));
  reader.FailIfUnsupported();
  reader.Read(input.Byte());
  if (!input.IsAtEnd()) input.Fail("the data is damaged: more follows the value");
  return input.status();
}

}  // namespace thermos::rdb
