// A map that holds keys and pages, for running steps on collections without a server.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <functional>
#include <map>
#include <optional>
#include <string>

#include "cacheserver/request/buffer.h"
#include "cacheserver/types/integrity.h"
#include "cacheserver/types/page_walk.h"

namespace thermos {

class PlainStore final : public BufferSource {
 public:
  explicit PlainStore(size_t page_bytes) : paging_(ServerId{1}, MapFor(page_bytes)) {}

  // Runs a step, and commits it unless it has missed a page or passed a limit.
  bool Run(absl::FunctionRef<void(Buffer&)> step) {
    pages_read = bytes_written = 0;
    Buffer buffer(*this, 64 * kMiB);
    step(buffer);
    if (buffer.must_be_discarded()) return false;
    const std::span<const Write> writes = buffer.Writes();
    const std::vector<CollectionId> kept = StoredHeads(writes);
    hides_every = 0;
    for (const auto& [object, erases] : writes) {
      const std::optional<Object> old = Look(object.id());
      if (old && old->is_head && !std::ranges::binary_search(kept, Head::Of(*old).id)) {
        WalkPages(*old, Finder(), [this](const Object& page) { return Erase(page.id()); });
      }
      erases ? void(Erase(object.id())) : Put(object);
    }
    return true;
  }

  // Every head has its pages, and there are no others.
  void ExpectWhole() {
    size_t named = 0;
    for (const auto& [key, stored] : objects_) {
      if (!stored.object.is_head) continue;
      ASSERT_TRUE(IsWhole(stored.object, paging_, Finder()));
      WalkPages(stored.object, Finder(), [&named](const Object& /*page*/) { return ++named; });
    }
    ASSERT_EQ(named, page_count());
  }

  size_t page_count() const {
    return std::ranges::count(objects_, Space::kPages, [](auto& it) { return it.first.space; });
  }

  UnixMillis now() const override { return 1; }
  const Paging& paging() const override { return paging_; }
  std::optional<Object> Find(Key key) override {
    if (!key.is_page()) return Look(key);
    ++pages_read;
    const bool hides = hides_every != 0 && Raw(paging_.hasher()(key)) % hides_every == 0;
    return hides ? std::nullopt : Look(key);
  }

  // Until a step commits, about one page in so many is not found.
  size_t hides_every = 0;
  // By the last step.
  size_t pages_read = 0;
  size_t bytes_written = 0;

 private:
  struct Stored {
    std::string value;
    Object object;
  };

  static ClusterMap MapFor(size_t page_bytes) {
    ClusterMap map;
    map.block_bytes = 16 * page_bytes;
    return map;
  }

  std::optional<Object> Look(Key key) const {
    const auto found = objects_.find(key);
    return found == objects_.end() ? std::nullopt : std::optional(found->second.object);
  }

  std::function<std::optional<Object>(Key)> Finder() const {
    return [this](Key key) { return Look(key); };
  }

  bool Erase(Key key) { return objects_.erase(OwnedKey(key)) > 0; }

  void Put(const Object& object) {
    auto& [key, stored] = *objects_.try_emplace(OwnedKey(object.id())).first;
    stored = {std::string(object.value), object};
    stored.object.key = key.name;
    stored.object.value = stored.value;
    bytes_written += object.value.size();
  }

  const Paging paging_;
  std::map<OwnedKey, Stored, KeyOrder> objects_;
};

}  // namespace thermos
