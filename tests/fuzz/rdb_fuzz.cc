// Any bytes as an RDB file, and as the value in a payload of RESTORE.
#include <glog/logging.h>

#include <string>
#include <string_view>

#include "common/base/limits.h"
#include "common/rdb/payload.h"
#include "tests/unit/common/rdb/rdb_text.h"

namespace thermos::rdb {
namespace {

// What has been read is written, and must then read as the same.
void CheckPayload(std::string_view value) {
  std::string payload(value);
  AppendPayloadTrailer(payload);
  CHECK(CheckPayloadTrailer(payload).ok());
  ValueCollector first;
  if (!ReadPayload(payload, kMiB, first).ok() || !first.is_whole()) return;
  ValueCollector second;
  const std::string written = first.Payload();
  const absl::Status read = ReadPayload(written, kMaxValueBytes, second);
  // Only a real stream has no two groups of one name.
  CHECK(read.ok() || first.is_stream()) << read;
  if (read.ok()) CHECK(second.Payload() == written);
}

}  // namespace
}  // namespace thermos::rdb

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using thermos::rdb::DescribeFile;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  if (thermos::rdb::LooksLikeRdb(bytes)) {
    CHECK_EQ(DescribeFile(bytes, size + 1), DescribeFile(bytes, 1 + size % 7));
  } else {
    thermos::rdb::CheckPayload(bytes);
  }
  return 0;
}
