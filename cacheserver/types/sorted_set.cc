#include "cacheserver/types/sorted_set.h"

#include <algorithm>
#include <array>
#include <bit>
#include <ranges>
#include <string>

#include "absl/container/fixed_array.h"

namespace thermos {
namespace {

constexpr size_t kScoreBytes = sizeof(double);
constexpr uint64_t kSignBit = uint64_t{1} << 63;

uint64_t OrderedBits(double score) {
  const auto bits = std::bit_cast<uint64_t>(score == 0 ? 0.0 : score);
  return (bits & kSignBit) != 0 ? ~bits : bits | kSignBit;
}

// Returns the key's score as the second tree stores it, without trailing zero bytes. Whole numbers,
// the usual scores, have many.
std::string_view ShortScore(std::string_view key) {
  return key.substr(0, key.substr(0, kScoreBytes).find_last_not_of('\0') + 1);
}

// Decodes a value of the second tree or a key of the first. Returns 0 for the empty value of a page
// that the step lacks.
double ScoreIn(std::string_view bytes) {
  if (bytes.empty()) return 0;
  std::array<char, kScoreBytes> whole{};
  bytes.copy(whole.data(), whole.size());
  const uint64_t bits = LoadBigEndian(whole.data());
  return std::bit_cast<double>((bits & kSignBit) != 0 ? bits ^ kSignBit : ~bits);
}

// A key of the first tree.
class ScoredKey {
 public:
  ScoredKey(uint64_t ordered_bits, std::string_view member) : bytes_(kScoreBytes + member.size()) {
    const uint64_t big_endian = __builtin_bswap64(ordered_bits);
    std::memcpy(bytes_.data(), &big_endian, kScoreBytes);
    member.copy(bytes_.data() + kScoreBytes, member.size());
  }
  std::string_view view() const { return {bytes_.data(), bytes_.size()}; }

 private:
  absl::FixedArray<char, 128> bytes_;
};

}  // namespace

std::optional<double> SortedSet::ScoreOf(std::string_view member) const {
  if (has_second_tree()) {
    const std::optional<Element> element = second_tree().Find(member);
    return element ? std::optional(ScoreIn(element->value())) : std::nullopt;
  }
  std::optional<double> score;
  tree().VisitAll([&](const Element& element) {
    if (element.key_bytes() != kScoreBytes + member.size()) return true;
    const std::string_view key = element.key();
    if ((member.empty() || key.back() == member.back()) && key.substr(kScoreBytes) == member)
      score = ScoreIn(key);
    return !score;
  });
  return score;
}

void SortedSet::Put(std::string_view member, double score, std::optional<double> old) {
  if (old == score) return;
  const ScoredKey key(OrderedBits(score), member);
  member = key.view().substr(kScoreBytes);
  tree().Add(key.view(), {});
  if (old) tree().Erase(ScoredKey(OrderedBits(*old), member).view());
  if (has_second_tree()) second_tree().Put(member, ShortScore(key.view()));
  UpdateSecondTree();
}

bool SortedSet::Erase(std::string_view member) {
  const std::optional<double> score = ScoreOf(member);
  if (!score) return false;
  const ScoredKey key(OrderedBits(*score), member);
  tree().Erase(key.view());
  if (has_second_tree()) second_tree().Erase(key.view().substr(kScoreBytes));
  UpdateSecondTree();
  return true;
}

void SortedSet::EraseRangeAndSave(size_t first, size_t count) {
  if (count == size()) return Collection::Erase();
  if (has_second_tree()) {
    Visit(first, count, [this](std::string_view member, double /*score*/) {
      second_tree().Erase(member);
      return true;
    });
  }
  tree().EraseRange(first, count);
  UpdateSecondTree();
  Save();
}

// Builds the second tree when the first gets pages, and drops it when the first has none. In both
// cases the members fit in about one page, so this is cheap.
void SortedSet::UpdateSecondTree() {
  if ((tree().root().height > 0) == has_second_tree() || buffer().must_be_discarded()) return;
  if (has_second_tree()) return second_tree().EraseRange(0, second_tree().size());
  tree().VisitAll([this](const Element& element) {
    const std::string_view key = element.key();
    second_tree().Put(key.substr(kScoreBytes), ShortScore(key));
    return true;
  });
}

size_t SortedSet::RankOf(std::string_view member, double score) const {
  return tree().RankOf(ScoredKey(OrderedBits(score), member).view());
}

size_t SortedSet::CountBelow(double score, bool or_equal) const {
  return tree().RankOf(ScoredKey(OrderedBits(score) + (or_equal ? 1 : 0), {}).view());
}

size_t SortedSet::CountBelow(std::string_view member, bool or_equal) const {
  const std::optional<Element> first = tree().At(0);
  const std::optional<Element> last = tree().At(size() - 1);
  if (!first || !last) return 0;
  if (const double score = ScoreIn(first->key_start()); score == ScoreIn(last->key_start())) {
    return RankOf(or_equal ? std::string(member).append(1, '\0') : member, score);
  }
  const auto ranks = std::views::iota(uint32_t{0}, static_cast<uint32_t>(size()));
  const auto is_below = [&](size_t rank) {
    const std::optional<Element> element = tree().At(rank);
    return element && element->key().substr(kScoreBytes).compare(member) < (or_equal ? 1 : 0);
  };
  return std::ranges::partition_point(ranks, is_below) - ranks.begin();
}

void SortedSet::Visit(size_t first, size_t count, Visitor visit, Tree::Direction direction) const {
  const auto split = [visit](const Element& element) {
    const std::string_view key = element.key();
    return visit(key.substr(kScoreBytes), ScoreIn(key));
  };
  tree().Visit(first, count, split, direction);
}

// A set without a second tree is small, and is returned whole whatever the cursor.
uint64_t SortedSet::Scan(uint64_t cursor,
                         absl::FunctionRef<void(std::string_view, double)> visit) const {
  if (has_second_tree()) {
    return second_tree().Scan(cursor, [visit](const Element& element) {
      visit(element.key(), ScoreIn(element.value()));
    });
  }
  Visit(0, size(), [visit](std::string_view member, double score) {
    visit(member, score);
    return true;
  });
  return 0;
}

bool SortedSet::TreesAgree() const {
  if (!has_second_tree()) return tree().root().height == 0;
  const KeyHasher& hasher = buffer().paging().hasher();
  const Buffer::Streaming streaming(buffer());
  uint64_t difference = 0;
  tree().VisitAll([&](const Element& element) {
    difference += Raw(hasher(element.key()));
    return true;
  });
  second_tree().VisitAll([&](const Element& element) {
    difference -=
        Raw(hasher(ScoredKey(OrderedBits(ScoreIn(element.value())), element.key()).view()));
    return true;
  });
  return difference == 0;
}

}  // namespace thermos
