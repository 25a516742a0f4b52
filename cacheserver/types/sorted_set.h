// A sorted set. Its first tree has a key for each member: the score, in eight bytes that compare as
// the scores do, and then the member. Once that tree has pages, the second finds a member's score.
#pragma once

#include <optional>
#include <string_view>

#include "cacheserver/types/collection.h"

namespace thermos {

// No score is NaN, and -0 is stored as 0.
class SortedSet : private Collection {
 public:
  // Returns whether to go on. It must not change the set.
  using Visitor = absl::FunctionRef<bool(std::string_view member, double score)>;

  SortedSet(Buffer& buffer, Key key, Mode mode = Mode::kOpen)
      : Collection(buffer, key, ObjectType::kSortedSet, mode) {}
  SortedSet(Buffer& buffer, const Object& object) : Collection(buffer, object) {}

  using Collection::exists;
  using Collection::is_of_other_type;
  using Collection::Mode;
  using Collection::Save;
  using Collection::set_expiry;
  using Collection::size;

  std::optional<double> ScoreOf(std::string_view member) const;
  // Sets the member's score. `old` must be what ScoreOf returns for it.
  void Put(std::string_view member, double score, std::optional<double> old);
  void Put(std::string_view member, double score) { Put(member, score, ScoreOf(member)); }
  bool Erase(std::string_view member);

  // How many members sort before this member with this score.
  size_t RankOf(std::string_view member, double score) const;
  // How many have a lower score, or with `or_equal` no higher.
  size_t CountBelow(double score, bool or_equal) const;
  // The same by the members' bytes. The result has a meaning only if the members are in that order,
  // as when all scores are equal.
  size_t CountBelow(std::string_view member, bool or_equal) const;

  // These three work as Tree's Visit, EraseRange and Scan do.
  void Visit(size_t first, size_t count, Visitor visit,
             Tree::Direction direction = Tree::Direction::kForward) const;
  void EraseRangeAndSave(size_t first, size_t count);
  uint64_t Scan(uint64_t cursor, absl::FunctionRef<void(std::string_view, double)> visit) const;

  // Whether its two trees hold the same members and scores. It reads them all.
  bool TreesAgree() const;

 private:
  bool has_second_tree() const { return !second_tree().empty(); }
  void UpdateSecondTree();
};

}  // namespace thermos
