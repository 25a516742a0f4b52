#include "cacheserver/kv/kv_scan.h"

#include "cacheserver/types/elements.h"
#include "cacheserver/types/page_walk.h"
#include "cacheserver/types/strings.h"
#include "common/base/limits.h"
#include "common/map/slot.h"

namespace thermos {
namespace {

constexpr uint32_t kDefaultScanLimit = 1000;
constexpr size_t kScanPageBytes = kMiB;

// Each of these returns the bytes that it has added.
size_t AddEntry(const Object& object, bool with_value, PartitionKeyspace& keyspace,
                v1::ScanResponse& response) {
  v1::ScanResponse::Entry& entry = *response.add_entries();
  entry.set_key(object.key.data(), object.key.size());
  entry.set_type(PublicTypeOf(object.type));
  entry.mutable_value()->resize(with_value ? StringLength(object) : 0);
  if (!entry.value().empty()) CopyFromString(keyspace, object, 0, *entry.mutable_value());
  entry.set_ttl_ms(TimeToLive(object, keyspace.now()));
  entry.set_expires_at_ms(object.expires_at);
  entry.set_pinned(object.pinned);
  return entry.key().size() + entry.value().size();
}

size_t AddSize(const Object& object, bool is_cold, v1::ScanResponse& response) {
  v1::ScanResponse::Size& size = *response.add_sizes();
  const size_t bytes = RawSize(object);
  is_cold ? size.set_cold_bytes(bytes) : size.set_hot_bytes(bytes);
  if (object.is_page() || object.is_head) {
    const CollectionId id = object.is_head ? Head::Of(object).id : CollectionOf(object.id());
    size.set_pages_id(id.data(), id.size());
  }
  size.set_is_pages(object.is_page());
  if (!object.is_page()) {
    size.set_key(object.key.data(), object.key.size());
    size.set_database(Raw(object.space));
    size.set_type(PublicTypeOf(object.type));
  }
  return size.key().size() + size.pages_id().size();
}

}  // namespace

void RunScan(const OperationView& scan, const ClusterMap& map, PartitionKeyspace& keyspace,
             v1::ScanResponse& response) {
  const ScanCursor from = ScanCursor::Unpack(scan.number);
  const uint32_t limit = scan.limit != 0 ? scan.limit : kDefaultScanLimit;
  const bool with_values = !scan.flag;
  uint32_t position = from.position;
  size_t looked_at = 0;
  size_t bytes = 0;
  const auto is_wanted = [&](const Object& object) {
    ++looked_at;
    return object.is_page() || object.key.starts_with(scan.value);
  };
  const auto add_entry = [&](const Object& object) {
    if (is_wanted(object)) bytes += AddEntry(object, with_values, keyspace, response);
  };
  const auto add_size = [&](const Object& object, bool is_cold) {
    if (is_wanted(object)) bytes += AddSize(object, is_cold, response);
  };
  do {
    const size_t before = looked_at;
    position = scan.sizes
                   ? keyspace.ScanStored(position, add_size)
                   : keyspace.Scan(OnlyDatabase(scan.id().space), position, Expired::kSkip,
                                   with_values ? ScanValues::kYes : ScanValues::kNo, add_entry);
    looked_at = std::max(looked_at, before + 1);  // An empty range takes time too.
  } while (position != 0 && looked_at < limit && bytes < kScanPageBytes);
  response.set_next_cursor(map.CursorAfter(from, position));
}

}  // namespace thermos
