#include "cacheserver/store/value_reader.h"

#include <utility>

namespace thermos {

std::optional<Object> ValueReader::Find(Key key) {
  const std::optional<Entry> entry = store_.Find(key);
  return entry ? Read(*entry) : std::nullopt;
}

std::optional<Object> ValueReader::Decompress(const Entry& entry) {
  Object object = entry.object();
  const auto [found, is_new] = values_.try_emplace(object.id());
  Value& value = found->second;
  if (is_new) {
    value.size = RawValueBytes(object);
    value.data = std::make_unique_for_overwrite<char[]>(value.size);
    if (!store_.Decompress(entry, {value.data.get(), value.size})) {
      values_.erase(found);
      met_damage_ = true;
      return std::nullopt;
    }
    held_bytes_ += value.size;
  }
  object.value = {value.data.get(), value.size};
  object.is_compressed = false;
  return object;
}

void ValueReader::Free(Key key) {
  if (const auto freed = values_.extract(key)) held_bytes_ -= freed.mapped().size;
}

void ValueReader::ForgetKeys() {
  for (auto& [key, value] : values_) older_values_.push_back(std::move(value));
  values_.clear();
}

}  // namespace thermos
