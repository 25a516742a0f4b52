// Something for each cold extent of a partition.
#pragma once

#include <map>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "cacheserver/store/cold_place.h"

namespace thermos {

// It keeps the order of the ids, and finds one by hash: a write to a cold key would otherwise miss
// the cache at each level of a tree. Values keep their addresses. Not thread-safe.
template <typename Value>
class ExtentMap {
 public:
  ExtentMap() = default;
  ExtentMap(ExtentMap&&) noexcept = default;
  ExtentMap& operator=(ExtentMap&&) noexcept = default;

  const std::map<ExtentId, Value>& all() const { return ordered_; }

  void Prefetch(ExtentId id) const { hashed_.prefetch(id); }
  // Null if there is none.
  Value* Find(ExtentId id) const {
    const auto found = hashed_.find(id);
    return found == hashed_.end() ? nullptr : found->second;
  }
  // Null, with nothing changed, if it is there already.
  Value* Add(ExtentId id, Value value) {
    const auto [added, is_new] = ordered_.emplace(id, std::move(value));
    return is_new ? hashed_[id] = &added->second : nullptr;
  }
  void Erase(ExtentId id) {
    hashed_.erase(id);
    ordered_.erase(id);
  }

  std::map<ExtentId, Value> TakeAll() && { return std::move(ordered_); }

 private:
  std::map<ExtentId, Value> ordered_;
  absl::flat_hash_map<ExtentId, Value*> hashed_;
};

}  // namespace thermos
