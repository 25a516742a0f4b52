#include "cacheserver/store/value_reader.h"

#include <utility>

namespace thermos {

std::optional<Object> ValueReader::Find(Key key) {
  const std::optional<Entry> entry = store_.Find(key);
  return entry ? Read(*entry) : std::nullopt;
}

std::optional<Object> ValueReader::Decompress(const Entry& entry) {
  Object object = entry.object();
  const size_t bytes = RawValueBytes(object);
  const auto [found, is_new] = values_.try_emplace(&object.value.front());
  if (is_new) {
    found->second = std::make_unique_for_overwrite<char[]>(bytes);
    if (!store_.Decompress(entry, {found->second.get(), bytes})) {
      values_.erase(found);
      met_damage_ = true;
      return std::nullopt;
    }
    held_bytes_ += bytes;
  }
  last_ = is_new ? found->first : nullptr;
  object.value = {found->second.get(), bytes};
  object.is_compressed = false;
  return object;
}

void ValueReader::Release(const Object& object) {
  const auto found = last_ != nullptr ? values_.find(last_) : values_.end();
  if (found == values_.end() || object.value.empty() ||
      found->second.get() != &object.value.front()) {
    return;
  }
  held_bytes_ -= object.value.size();
  values_.erase(found);
}

void ValueReader::ForgetAddresses() {
  for (auto& [address, value] : values_) older_values_.push_back(std::move(value));
  values_.clear();
}

}  // namespace thermos
