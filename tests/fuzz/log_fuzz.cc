// Any bytes as a log. What decodes must come out the same when it is written and read again.
#include <glog/logging.h>

#include <string_view>
#include <variant>
#include <vector>

#include "cacheserver/log/record.h"

namespace thermos {
namespace {

std::vector<Record> TakeRecords(std::string_view& bytes) {
  std::vector<Record> records;
  while (std::optional<Record> record = TakeRecord(bytes)) records.push_back(*std::move(record));
  return records;
}

void RoundTrip(std::string_view bytes) {
  const std::vector<Record> records = TakeRecords(bytes);
  if (records.empty()) return;
  LogBuffer log;
  {
    EntryWriter writer(log);
    for (const Record& record : records) {
      std::visit([&writer](const auto& each) { writer.Write(each); }, record);
    }
  }
  std::string_view written = log.From(log.start());
  std::optional<std::string_view> entry = TakeEntry(written);
  CHECK(entry && written.empty());
  CHECK(TakeRecords(*entry) == records);
  CHECK(entry->empty());
}

}  // namespace
}  // namespace thermos

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  std::string_view log(data, size);
  // Random bytes seldom have the right length in front, so they are tried without one too.
  thermos::RoundTrip(log);
  while (const auto entry = thermos::TakeEntry(log)) thermos::RoundTrip(*entry);
  return 0;
}
