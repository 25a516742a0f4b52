// What the commands that give or store members with scores have in common.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "cacheserver/commands/key_call.h"

namespace thermos::redis {

struct ScoredMember {
  auto operator<=>(const ScoredMember&) const = default;

  double score = 0;
  std::string_view member;
};

// Appends `added`, and returns false if the step may not hold that many members. Each counts twice,
// because sorting or indexing them takes as much memory again.
inline bool Collect(const KeyCall& call, std::vector<ScoredMember>& members, ScoredMember added) {
  members.push_back(added);
  return call.buffer().MayHold(2 * members.size() * sizeof added);
}

inline void BeginMembers(const KeyCall& call, size_t count, bool with_scores) {
  with_scores ? call.out.Pairs(count) : call.out.Array(count);
}
// Returns whether it is worth writing more.
bool WriteMember(const KeyCall& call, ScoredMember member, bool with_scores);

// Makes them the key's sorted set, and replies with their number. They are distinct, and may view
// what the key holds now.
void StoreMembers(const KeyCall& call, Key key, std::vector<ScoredMember> members);

struct AddOptions {
  bool only_new = false;
  bool only_present = false;
  bool only_greater = false;
  bool only_less = false;
  bool counts_changes = false;
  bool increments = false;
};
// As ZADD does, with its reply.
void AddMembers(const KeyCall& call, std::span<const ScoredMember> members,
                const AddOptions& options);

}  // namespace thermos::redis
