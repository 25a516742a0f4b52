// A store with its pool, and the maintenance tasks that its owner does.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "cacheserver/store/store.h"

namespace thermos {

// Of 16 bytes.
inline std::string NumberedKey(size_t number) {
  const std::string digits = std::to_string(number);
  return std::string(16 - digits.size(), '0') + digits;
}

struct TestStore {
  explicit TestStore(size_t block_bytes = 32 * kKiB) : pool(block_bytes), store(pool, hasher) {}

  Store::Stored Put(std::string_view key, std::string_view value,
                    UnixMillis expires_at = kNeverExpires) {
    return store.Put({key, value, expires_at}, hasher(key));
  }
  std::optional<Entry> Find(std::string_view key) { return store.Find(key, hasher(key)); }
  void Erase(std::string_view key) { store.Erase(Find(key).value()); }

  Store::Sealed Seal(std::span<const Entry> entries) {
    return store.Seal(ExtentId{++seal_count}, entries);
  }

  // Seals the numbered keys from `first` up to `end`, in order.
  void SealKeys(size_t first, size_t end) {
    constexpr size_t kOffered = 700;
    while (first < end) {
      std::vector<Entry> entries;
      for (size_t i = first; i < end && entries.size() < kOffered; ++i) {
        entries.push_back(Find(NumberedKey(i)).value());
      }
      first += Seal(entries).count;
    }
  }

  // Does background work until there is none.
  void Settle(UnixMillis now = 1) {
    while (store.Tidy(now)) {
    }
    for (;;) {
      while (const std::optional<ExtentId> id = store.AnyEmptyExtent()) store.DropExtent(*id);
      const std::vector<Entry> entries = store.ColdEntriesToClean(now);
      if (entries.empty()) return;
      Seal(entries);
    }
  }

  BlockPool pool;
  const KeyHasher hasher{7};
  Store store;
  uint64_t seal_count = 0;
};

}  // namespace thermos
