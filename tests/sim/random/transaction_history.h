// What clients saw of a few keys that they use together, and whether one Redis could have shown
// them that.
#pragma once

#include <map>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "common/base/clock.h"

namespace thermos {

// One command or one MULTI, in true time. Those that surely did nothing have no place in a history.
struct SeenTransaction {
  // As RunOnModel takes them. The pattern of KEYS matches the keys of this history.
  std::vector<std::vector<std::string>> commands;
  // Reads of the watched keys after the WATCH, with their replies. It ran only if those still held.
  std::map<std::vector<std::string>, std::string> watched;
  Duration called{0};
  Duration returned{0};
  // For each command, as TextOfReply gives it. Without them, it may take effect once, at any time
  // after the call.
  std::optional<std::vector<std::string>> replies;
};

// The values, numbers and error codes in a reply, each followed by a space.
std::string TextOfReply(std::string_view reply, bool sorts);

// One line, for people.
std::string Describe(const SeenTransaction& transaction);

// Null if the history is strictly serializable, and otherwise the first transaction whose replies
// no order can explain. The cost is exponential in the number under way at once, counting those
// without replies. With `evicts`, any key may also vanish between two transactions.
const SeenTransaction* FindViolation(std::span<const SeenTransaction> history, bool evicts = false);

}  // namespace thermos
