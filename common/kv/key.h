// The name of a stored object: some bytes, and the name space that they belong to.
#pragma once

#include <compare>
#include <concepts>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "common/base/ids.h"
#include "common/base/limits.h"

namespace thermos {

// Any bytes are a legal key, so objects that are not users' keys need name spaces of their own. The
// spaces below kDatabases are the databases with those numbers.
enum class Space : uint8_t {
  kPages = kDatabases,
  kChannels  // Never stored. A step locks a channel, and publishes by writing to it.
};
inline constexpr size_t kSpaces = kDatabases + 2;

// Bit i stands for database i.
using DatabaseSet = uint16_t;
inline constexpr DatabaseSet kAllDatabases = (1 << kDatabases) - 1;
constexpr DatabaseSet OnlyDatabase(Space database) { return 1 << Raw(database); }
constexpr bool Includes(DatabaseSet databases, Space space) {
  return (databases >> Raw(space) & 1) != 0;
}

// Views bytes that someone else owns.
struct Key {
  Key() = default;
  template <std::convertible_to<std::string_view> Name>
  // NOLINTNEXTLINE(google-explicit-constructor): a bare name is one of database 0.
  constexpr Key(const Name& name, Space space = {}) : name(name), space(space) {}

  bool is_page() const { return space == Space::kPages; }
  bool is_in_database() const { return Raw(space) < kDatabases; }

  friend auto operator<=>(const Key&, const Key&) = default;
  friend bool operator==(const Key&, const Key&) = default;
  template <typename State>
  friend State AbslHashValue(State state, const Key& key) {
    return State::combine(std::move(state), key.name, key.space);
  }

  std::string_view name;
  Space space{};
};

struct OwnedKey {
  OwnedKey() = default;
  explicit OwnedKey(Key key) : name(key.name), space(key.space) {}
  // NOLINTNEXTLINE(google-explicit-constructor): as a string converts to its view.
  operator Key() const { return {name, space}; }

  std::string name;
  Space space{};
};

// Lets a container of owned keys be searched with a view.
struct KeyOrder {
  using is_transparent = void;
  bool operator()(Key one, Key other) const { return one < other; }
};

}  // namespace thermos
