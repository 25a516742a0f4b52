#include "cacheserver/store/dictionary_table.h"

#include <algorithm>
#include <utility>

#include "common/base/fixed.h"

namespace thermos {
namespace {

DictionaryId DictionaryIdOf(const Object& compressed) {
  return LoadFixed<DictionaryId>(&compressed.value.front());
}

}  // namespace

std::string DictionaryTable::NameOf(DictionaryId id) {
  std::string name = "z";
  AppendFixed(name, id);
  return name;
}

std::string DictionaryTable::ValueOf(const Item& item) {
  std::string value;
  AppendFixed(value, item.serial, item.ratio);
  return value.append(item.dictionary.bytes());
}

// One that does not match its name counts as missing.
void DictionaryTable::Set(std::string_view name, std::string_view value) {
  if (name.size() != 1 + sizeof(DictionaryId)) return;
  const auto id = LoadFixed<DictionaryId>(&name[1]);
  items_.erase(id);
  if (value.size() <= sizeof(Item::serial) + sizeof(Item::ratio)) return;
  Item item{TakeFixed<uint64_t>(value), TakeFixed<float>(value), Dictionary(value)};
  if (item.dictionary.id() == id) items_.emplace(id, std::move(item));
}

void DictionaryTable::Count(const Object& object, int change) {
  saved_bytes_ += change * static_cast<ptrdiff_t>(RawSize(object) - PackedSize(object));
  const auto users = users_.try_emplace(DictionaryIdOf(object)).first;
  users->second += change;
  if (users->second == 0) users_.erase(users);
}

Dictionary* DictionaryTable::Find(DictionaryId id) {
  const auto found = items_.find(id);
  return found == items_.end() ? nullptr : &found->second.dictionary;
}

Dictionary* DictionaryTable::FindFor(const Object& compressed) {
  return Find(DictionaryIdOf(compressed));
}

bool DictionaryTable::LacksAny() const {
  return std::ranges::any_of(users_,
                             [this](const auto& each) { return !items_.contains(each.first); });
}

}  // namespace thermos
