// Ids and numbers that must not be mistaken for one another.
#pragma once

#include <cstdint>
#include <ostream>
#include <type_traits>

namespace thermos {

enum class ClusterId : uint64_t { kNone = 0 };

// One run of a cacheserver: its incarnation. A restart under the same name is another server.
enum class ServerId : uint64_t { kNone = 0 };

// A cacheserver's data directory, whichever run uses it.
enum class DiskId : uint64_t { kNone = 0 };

enum class Slot : uint16_t {};
enum class PartitionId : uint32_t {};
enum class GroupId : uint32_t {};

// A partition's place in its group, below k, and a backup's, below m.
enum class MemberIndex : uint32_t {};
enum class ParityRow : uint32_t {};

// Counts a partition's primaries.
enum class Epoch : uint32_t { kNone = 0, kFirst = 1 };

// Names one tenure of a backup role. The backups of the first map start complete and empty.
enum class FillId : uint64_t { kFounding = 0 };

// Names the keys that one client watches, wherever they lie.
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
