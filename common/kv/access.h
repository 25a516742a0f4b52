// What an operation or a command may do to its keys.
#pragma once

#include <cstdint>

#include "common/base/ids.h"

namespace thermos {

// Nothing is ever rolled back. So a server decides from this, before the operation runs, whether it
// must wait for a recovery, for the backups or for memory.
enum class Access : uint32_t {
  kNone = 0,
  kRead = 1 << 0,          // Looks its keys up, or watches them.
  kWrite = 1 << 1,         // Stores them.
  kGrow = 1 << 2,          // What it stores may need more memory than the key has now.
  kErase = 1 << 3,         // Removes them.
  kScan = 1 << 4,          // Scans or counts a partition, and then does anything else to any key.
  kAwaitBackups = 1 << 5,  // Ends when the backups have all earlier writes, in any sync mode.

  kReturnsValues = 1 << 6,  // Its reply may hold its keys' values, or a page of a scan.
  kRewrites = 1 << 7,       // It may store again what its keys hold now.
  kRenames = 1 << 8,        // It moves a value, which needs more memory only on another server.
  kPins = 1 << 9,           // It may pin its keys.
  kAccumulates = 1 << 10,   // Each repeat changes the data again.
  kAllowBackup = 1 << 11,   // A backup may run it, if it only reads and does not watch.
  kBuffered = 1 << 12,      // Its writes, reply and cost are known only after it has run.
  kBlocks = 1 << 13,        // Its client may block until one of its keys has data.
  kHasTurn = 1 << 14,       // Its client was blocked, and now goes before other steps on its keys.
  kAsksUse = 1 << 15,       // It reads its keys' idle time or frequency, which only a primary has.
  kScripted = 1 << 16,      // It has a script, which may use any key.
};

constexpr Access operator|(Access a, Access b) { return static_cast<Access>(Raw(a) | Raw(b)); }
constexpr Access& operator|=(Access& a, Access b) { return a = a | b; }
constexpr bool HasAny(Access access, Access of) { return (Raw(access) & Raw(of)) != 0; }

constexpr bool ChangesKeys(Access access) {
  return HasAny(access, Access::kWrite | Access::kErase);
}
constexpr bool OnlyReadsKeys(Access access) {
  return HasAny(access, Access::kRead) && !ChangesKeys(access) &&
         !HasAny(access, Access::kScan | Access::kAwaitBackups);
}

}  // namespace thermos
