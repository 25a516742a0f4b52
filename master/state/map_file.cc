#include "master/state/map_file.h"

#include <xxhash.h>

#include <cstdint>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "common/base/fixed.h"
#include "common/map/map_codec.h"

namespace thermos {
namespace {

constexpr std::string_view kMagic = "THERMMAP";
constexpr uint32_t kFormat = 1;
constexpr size_t kHeaderBytes = kMagic.size() + sizeof kFormat;
constexpr size_t kChecksumBytes = sizeof(uint64_t);

uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

}  // namespace

std::string EncodeMapFile(const ClusterMap& map) {
  std::string bytes(kMagic);
  AppendFixed(bytes, kFormat);
  std::ignore = ToProto(map).AppendToString(&bytes);
  AppendFixed(bytes, Checksum(bytes));
  return bytes;
}

absl::StatusOr<ClusterMap> DecodeMapFile(std::string_view bytes) {
  if (bytes.size() < kHeaderBytes + kChecksumBytes) return absl::DataLossError("it is cut short");
  if (!bytes.starts_with(kMagic)) return absl::DataLossError("it is not a Thermos map file");
  const auto format = LoadFixed<uint32_t>(&bytes[kMagic.size()]);
  if (format > kFormat) {
    return absl::FailedPreconditionError(
        absl::StrCat("it has format ", format, " and this program reads up to ", kFormat));
  }
  const std::string_view checked = bytes.substr(0, bytes.size() - kChecksumBytes);
  if (Checksum(checked) != LoadFixed<uint64_t>(&bytes[checked.size()])) {
    return absl::DataLossError("it fails its checksum");
  }
  const std::string_view payload = checked.substr(kHeaderBytes);
  internal::ClusterMap proto;
  if (!proto.ParseFromArray(payload.data(), static_cast<int>(payload.size()))) {
    return absl::DataLossError("it does not hold a map");
  }
  absl::StatusOr<ClusterMap> map = FromProto(proto);
  if (!map.ok()) return absl::DataLossError(map.status().message());
  return map;
}

}  // namespace thermos
