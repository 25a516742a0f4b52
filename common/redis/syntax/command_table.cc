#include <array>

#include "common/redis/syntax/command.h"

namespace thermos::redis {
namespace {

using enum Access;
using enum Merge;
using enum Scope;
using enum Speed;

constexpr KeyPositions kNoKeys{0, 0, 0};
constexpr KeyPositions kOneKey{1, 1, 1};
constexpr KeyPositions kTwoKeys{1, 2, 1};
constexpr KeyPositions kAllKeys{1, -1, 1};
constexpr KeyPositions kPairs{1, -1, 2};
constexpr KeyPositions kAfterOperation{2, -1, 1};
constexpr KeyPositions kAfterId{3, -1, 1};
constexpr KeyPositions kAfterSubcommand{2, 2, 1};
constexpr KeyPositions kBeforeTimeout{1, -2, 1};
constexpr KeyPositions kCountedKeys{0, 0, 0, KeyPositions::More::kCounted, 1};
constexpr KeyPositions kCountedAfterTimeout{0, 0, 0, KeyPositions::More::kCounted, 2};
constexpr KeyPositions kTargetAndCounted{1, 1, 1, KeyPositions::More::kCounted, 2};
constexpr KeyPositions kStreamKeys{0, 0, 0, KeyPositions::More::kAfterStreams, 1};
constexpr KeyPositions kGeoKeys{1, 1, 1, KeyPositions::More::kAfterStore, 5};
constexpr KeyPositions kSortKeys{1, 1, 1, KeyPositions::More::kOfSort, 2};
constexpr KeyPositions kMovedKey{1, 1, 1, KeyPositions::More::kInDatabase, 2};
constexpr KeyPositions kCopiedKeys{1, 1, 1, KeyPositions::More::kAfterDatabase, 2};

constexpr KeyPositions kScriptKeys{0, 0, 0, KeyPositions::More::kCounted, 2};
constexpr KeyPositions kFreeChannel{0, 0, 0, KeyPositions::More::kChannel, 1};
constexpr KeyPositions kShardChannel{1, 1, 1, KeyPositions::More::kShardChannel, 1};

// For commands that run in a buffer. Those that only remove work on a full server too.
constexpr Access kReads = kRead | kBuffered;
constexpr Access kRemoves = kReads | kWrite;
constexpr Access kAdds = kRemoves | kGrow;
constexpr Access kPublishes = kWrite | kBuffered | kAccumulates;

constexpr security::Role kAnyone = security::Role::kNone;
constexpr security::Role kReaders = security::Role::kRead;
constexpr security::Role kWriters = security::Role::kWrite;
constexpr security::Role kAdmins = security::Role::kAdmin;
constexpr security::Role kPeers = security::Role::kPeer;

#define DATA_COMMAND(name, arity, scope, keys, access, role, speed, merge, group, syntax, summary, \
                     ...)                                                                          \
  Command{name, arity, scope, keys, access, role, speed, merge, group, syntax, summary},
#define SESSION_COMMAND DATA_COMMAND

constexpr auto kCommands = [] {
  std::array commands = std::to_array<Command>({
#include "common/redis/syntax/command_table.inc"
  });
  for (size_t row = 0; row < commands.size(); ++row) commands[row].row = row;
  return commands;
}();

}  // namespace

std::span<const Command> AllCommands() { return kCommands; }

}  // namespace thermos::redis
