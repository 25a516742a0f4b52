// A store's dictionaries, and how many live objects need each. A dictionary is a hidden object:
//
//   name   'z' id:u32      value   serial:u64 ratio:f32, and its bytes
#pragma once

#include <map>
#include <string>
#include <string_view>

#include "cacheserver/store/dictionary.h"

namespace thermos {

inline bool IsDictionaryName(std::string_view name) { return name.starts_with('z'); }

// Objects may come before their dictionary does, as in a restore. Not thread-safe.
class DictionaryTable {
 public:
  struct Item {
    uint64_t serial = 0;  // The newest has the highest.
    float ratio = 1;      // Compressed size to raw size, of the values on which it was tried.
    Dictionary dictionary;
  };

  // The hidden object.
  static std::string NameOf(DictionaryId id);
  static std::string ValueOf(const Item& item);

  // Follows a hidden object, which must stay where it is until the next call for its name.
  void Set(std::string_view name, std::string_view value);
  // Takes 1 for a compressed object that comes, and -1 for one that goes.
  void Count(const Object& object, int change);

  const std::map<DictionaryId, Item>& all() const { return items_; }
  Dictionary* Find(DictionaryId id);
  // Null if it is missing.
  Dictionary* FindFor(const Object& compressed);
  bool IsInUse(DictionaryId id) const { return users_.contains(id); }
  bool LacksAny() const;
  // By how much the live objects are smaller than their raw values.
  size_t saved_bytes() const { return saved_bytes_; }

 private:
  std::map<DictionaryId, Item> items_;
  std::map<DictionaryId, size_t> users_;
  size_t saved_bytes_ = 0;
};

}  // namespace thermos
