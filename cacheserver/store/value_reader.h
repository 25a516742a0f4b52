// Reads a store's objects with their raw values.
#pragma once

#include <memory>
#include <optional>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "cacheserver/store/store.h"

namespace thermos {

// The reader decompresses each value once, and keeps it until Release or its own end.
// An object that was not compressed views the store. Not thread-safe.
class ValueReader {
 public:
  explicit ValueReader(Store& store) : store_(store) {}

  // These give nothing for a value that does not decompress.
  std::optional<Object> Read(const Entry& entry) {
    const Object object = entry.object();
    return object.is_compressed ? Decompress(entry) : object;
  }
  std::optional<Object> Find(Key key);

  // Call after a change to the store, before any further read.
  void OnChange() {
    if (!values_.empty()) ForgetKeys();
  }
  // Frees the key's value, if it has decompressed that since the last change.
  void Release(Key key) {
    if (!values_.empty()) Free(key);
  }

  size_t held_bytes() const { return held_bytes_; }
  bool met_damage() const { return met_damage_; }

 private:
  struct Value {
    std::unique_ptr<char[]> data;
    size_t size = 0;
  };

  std::optional<Object> Decompress(const Entry& entry);
  void Free(Key key);
  void ForgetKeys();

  Store& store_;
  absl::flat_hash_map<Key, Value> values_;  // The keys view the store.
  std::vector<Value> older_values_;
  size_t held_bytes_ = 0;
  bool met_damage_ = false;
};

}  // namespace thermos
