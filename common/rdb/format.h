// The numbers of Redis's RDB format, which files, snapshots for replicas and DUMP payloads share.
//
//   file      REDIS0010 or VALKEY080   (opcode ... | type key value)...   0xFF   checksum:u64
//   payload   type value   version:u16   checksum:u64
//
// Fixed-width numbers are little-endian. Lengths and the ids of streams are big-endian.
#pragma once

#include <compare>
#include <cstdint>
#include <string_view>

namespace thermos::rdb {

inline constexpr std::string_view kRedisMagic = "REDIS";
inline constexpr std::string_view kValkeyMagic = "VALKEY";
inline constexpr size_t kHeaderBytes = 9;

// The format versions of Redis 2.6, Redis 8.8 and Valkey 9. Redis 2.6 is the first with a checksum
// and without zipmaps. Valkey 7 and 8 write Redis's version 11.
inline constexpr int kOldestVersion = 6;
inline constexpr int kNewestRedisVersion = 14;
inline constexpr int kValkeyVersion = 80;
// That of Redis 7.0, which every later Redis and Valkey reads.
inline constexpr int kWrittenVersion = 10;

enum class Type : uint8_t {
  kString = 0,
  kList = 1,
  kSet = 2,
  kSortedSetWithTextScores = 3,
  kHash = 4,
  kSortedSet = 5,
  kModule = 7,
  kListZiplist = 10,
  kIntset = 11,
  kSortedSetZiplist = 12,
  kHashZiplist = 13,
  kListOfZiplists = 14,
  kStream = 15,
  kHashListpack = 16,
  kSortedSetListpack = 17,
  kListOfListpacks = 18,
  kStreamWithCounters = 19,
  kSetListpack = 20,
  kStreamWithActiveTimes = 21,
  kValkeyHashWithExpiries = 22,  // Only release candidates of Redis gave 22 another meaning.
  kHashWithExpiries = 24,
  kHashListpackWithExpiries = 25,
  kStreamWithProducers = 26,
  kStreamWithReleasedEntries = 27,
  kArray = 28,
};

constexpr bool IsKnownType(uint8_t type) {
  return type <= static_cast<uint8_t>(Type::kArray) && type != 6 && type != 8 && type != 9 &&
         type != 23;
}

enum class Opcode : uint8_t {
  kKeyMetadataOrSlotImport = 243,  // Key metadata for Redis, and a slot import for Valkey.
  kSlotInfo = 244,
  kFunctionLibrary = 245,
  kModuleData = 247,
  kIdleTime = 248,
  kFrequency = 249,
  kProperty = 250,
  kDatabaseSize = 251,
  kExpiryInMillis = 252,
  kExpiryInSeconds = 253,
  kSelect = 254,
  kEnd = 255,
};

struct StreamId {
  static constexpr size_t kBytes = 16;

  auto operator<=>(const StreamId&) const = default;

  uint64_t ms = 0;
  uint64_t sequence = 0;
};

// The flags of an entry in a node of a stream.
inline constexpr int64_t kEntryIsDeleted = 1;
inline constexpr int64_t kEntryHasNodesFields = 2;

// Extends the CRC-64 of the earlier bytes, which is 0 for none.
uint64_t ExtendChecksum(uint64_t checksum, std::string_view bytes);

}  // namespace thermos::rdb
