// Ids and numbers that must not be mistaken for one another.
#pragma once

#include <cstdint>
#include <ostream>
#include <type_traits>

namespace thermos {

enum class ClusterId : uint64_t { kNone = 0 };

// Identifies one run of a cacheserver. A restart gets a new id, even under the same name.
enum class ServerId : uint64_t { kNone = 0 };

// Identifies a cacheserver's data directory. It stays the same across restarts.
enum class DiskId : uint64_t { kNone = 0 };

enum class Slot : uint16_t {};
enum class PartitionId : uint32_t {};
enum class GroupId : uint32_t {};

// A partition's index in its group, below k; and a backup's index, below m.
enum class MemberIndex : uint32_t {};
enum class ParityRow : uint32_t {};

// Rises by one each time that a partition gets a new primary.
enum class Epoch : uint32_t { kNone = 0, kFirst = 1 };

// Identifies one assignment of a backup role to a server. The backups of the first map have
// kFounding: they need no fill, because there is no data yet.
enum class FillId : uint64_t { kFounding = 0 };

// Identifies one client's set of watched keys, on whichever servers they are.
enum class WatchId : uint64_t { kNone = 0 };

template <typename T>
concept Id = std::is_enum_v<T>;

template <Id T>
constexpr std::underlying_type_t<T> Raw(T id) {
  return static_cast<std::underlying_type_t<T>>(id);
}

template <Id T>
constexpr T Next(T id) {
  return static_cast<T>(Raw(id) + 1);
}

template <Id T>
std::ostream& operator<<(std::ostream& out, T id) {
  return out << +Raw(id);
}

}  // namespace thermos
