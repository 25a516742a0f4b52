// The keys that a step names.
#pragma once

#include <cstdint>
#include <ranges>
#include <span>
#include <string_view>

#include "common/kv/key.h"

namespace thermos {

// Views words of a request that lie next to each other, or else keys that someone has gathered.
class KeyList {
 public:
  KeyList() = default;
  KeyList(std::span<const std::string_view> names, Space space)
      : names_(names.data()), size_(names.size()), space_(space) {}
  explicit KeyList(std::span<const Key> keys) : keys_(keys.data()), size_(keys.size()) {}

  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }
  Key operator[](size_t i) const { return names_ != nullptr ? Key(names_[i], space_) : keys_[i]; }
  auto all() const {
    return std::views::iota(uint32_t{0}, size_) |
           std::views::transform([this](uint32_t i) { return (*this)[i]; });
  }

 private:
  const std::string_view* names_ = nullptr;
  const Key* keys_ = nullptr;
  uint32_t size_ = 0;
  Space space_{};
};

}  // namespace thermos
