// Any bytes as a decoded extent: the first few are its dead bitmap, and the rest its blocks.
#include <glog/logging.h>

#include <algorithm>
#include <map>
#include <string>
#include <string_view>

#include "cacheserver/store/store.h"

namespace thermos {
namespace {

constexpr size_t kBlockBytes = 128;
constexpr size_t kDeadMapBytes = 4;

// The live objects by key. Of several with one key, the first counts.
std::map<Key, Object> ReadObjects(std::string_view bytes, const DeadMap& dead) {
  std::map<Key, Object> live;
  ForEachSealed(bytes, [&](size_t offset, const Object& object, size_t with_gap) {
    std::string packed;
    AppendPacked(object, packed);
    CHECK(packed.size() <= with_gap && offset + with_gap <= bytes.size());
    CHECK(Unpack(packed.data()) == object);
    CHECK(Unpack(bytes.data() + offset) == object);
    if (!dead.IsDead(offset)) live.emplace(object.id(), object);
  });
  return live;
}

void Fuzz(std::string_view bytes) {
  if (bytes.size() <= kDeadMapBytes) return;
  const DeadMap dead(bytes.substr(0, kDeadMapBytes));
  bytes.remove_prefix(kDeadMapBytes);
  // The sanitizer watches the end of the input, but not that of a block.
  ReadObjects(bytes, dead);

  static BlockPool& pool = *new BlockPool(kBlockBytes);
  static const KeyHasher hasher(1);
  std::string padded(bytes);
  padded.resize((bytes.size() + kBlockBytes - 1) / kBlockBytes * kBlockBytes);
  Blocks blocks = pool.Allocate(padded.size() / kBlockBytes);
  std::ranges::copy(padded, blocks.data());

  Store store(pool, hasher);
  store.Adopt(ExtentId{1}, std::move(blocks), dead);
  const std::map<Key, Object> live = ReadObjects(padded, dead);
  CHECK_EQ(store.size(), live.size());
  CHECK_EQ(store.LiveEntries(ExtentId{1}).size(), live.size());
  for (const auto& [key, object] : live) {
    const std::optional<Entry> entry = store.Find(key, hasher(key));
    CHECK(entry && entry->cold() && entry->object() == object);
    if (object.is_compressed) {
      std::string value(RawValueBytes(object), '\0');
      Dictionary("any text will do").Decompress(object.value, value);
    }
    store.Erase(*entry);
  }
  CHECK_EQ(store.raw_bytes(), 0U);
  CHECK(store.AnyEmptyExtent() == ExtentId{1});
}

}  // namespace
}  // namespace thermos

extern "C" int LLVMFuzzerTestOneInput(const char* data, size_t size) {
  thermos::Fuzz({data, size});
  return 0;
}
