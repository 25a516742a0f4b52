#include "master/state/map_file.h"

#include <xxhash.h>

#include <cstdint>
#include <tuple>

#include "absl/strings/str_cat.h"
#include "common/map/map_codec.h"

namespace thermos {
namespace {

constexpr std::string_view kMagic = "THERMMAP";
constexpr uint64_t kFormat = 1;
constexpr size_t kFormatBytes = 4;
constexpr size_t kHeaderBytes = kMagic.size() + kFormatBytes;
constexpr size_t kChecksumBytes = 8;

void AppendLittleEndian(uint64_t number, size_t width, std::string& out) {
  for (size_t byte = 0; byte < width; ++byte) out.push_back(static_cast<char>(number >> 8 * byte));
}

uint64_t ReadLittleEndian(std::string_view bytes) {
  uint64_t number = 0;
  for (size_t byte = 0; byte < bytes.size(); ++byte) {
    number |= uint64_t{static_cast<uint8_t>(bytes[byte])} << 8 * byte;
  }
  return number;
}

uint64_t Checksum(std::string_view bytes) { return XXH3_64bits(bytes.data(), bytes.size()); }

}  // namespace

std::string EncodeMapFile(const ClusterMap& map) {
  std::string bytes(kMagic);
  AppendLittleEndian(kFormat, kFormatBytes, bytes);
  std::ignore = ToProto(map).AppendToString(&bytes);
  AppendLittleEndian(Checksum(bytes), kChecksumBytes, bytes);
  return bytes;
}

absl::StatusOr<ClusterMap> DecodeMapFile(std::string_view bytes) {
  if (bytes.size() < kHeaderBytes + kChecksumBytes) return absl::DataLossError("it is cut short");
  if (!bytes.starts_with(kMagic)) return absl::DataLossError("it is not a Thermos map file");
  const uint64_t format = ReadLittleEndian(bytes.substr(kMagic.size(), kFormatBytes));
  if (format > kFormat) {
    return absl::FailedPreconditionError(
        absl::StrCat("it has format ", format, " and this program reads up to ", kFormat));
  }
  const std::string_view checked = bytes.substr(0, bytes.size() - kChecksumBytes);
  if (Checksum(checked) != ReadLittleEndian(bytes.substr(checked.size()))) {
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
