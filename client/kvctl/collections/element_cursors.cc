// The cursors for hashes, lists, sets and sorted sets.
#include <algorithm>
#include <functional>
#include <optional>
#include <utility>
#include <vector>

#include "client/kvctl/collections/cursor.h"
#include "client/kvctl/transfer/records/elements.h"

namespace thermos::kvctl {
namespace {

using Words = std::span<v1::Reply* const>;

size_t WordsPerElement(v1::Elements::Type type) {
  return type == v1::Elements::HASH || type == v1::Elements::SORTED_SET ? 2 : 1;
}

// RESP3 has a list for each member and its score, where RESP2 has one list for all.
std::vector<v1::Reply*> Flatten(v1::Reply& reply) {
  std::vector<v1::Reply*> words;
  for (v1::Reply& element : *reply.mutable_list()->mutable_elements()) {
    if (!element.has_list()) {
      words.push_back(&element);
      continue;
    }
    for (v1::Reply& word : *element.mutable_list()->mutable_elements()) words.push_back(&word);
  }
  return words;
}

// Moves the strings out of `words`. False if they are not elements of the type.
bool AddElements(v1::Elements::Type type, Words words, PartBuilder& parts) {
  const size_t step = WordsPerElement(type);
  for (; words.size() >= step; words = words.subspan(step)) {
    v1::Reply& first = *words[0];
    v1::Reply& last = *words[step - 1];
    std::optional<double> score;
    if (type == v1::Elements::SORTED_SET) {
      score = last.has_number() ? last.number() : ParseScore(last.value());
    }
    if (!first.has_value() ||
        !(type == v1::Elements::SORTED_SET ? score.has_value() : last.has_value()))
      return false;
    const bool has_value = type == v1::Elements::HASH;
    v1::Elements& part = parts.PartFor(
        has_value ? 2 : 1, first.value().size() + (has_value ? last.value().size() : 0));
    part.add_items(std::move(*first.mutable_value()));
    if (has_value) part.add_items(std::move(*last.mutable_value()));
    if (score) part.add_scores(*score);
  }
  return words.empty();
}

class ScanningCursor final : public Cursor {
 public:
  explicit ScanningCursor(v1::Elements::Type type) : type_(type) {}

  CommandGroup NextCommands(const std::string& key, size_t count) override {
    const char* const name = type_ == v1::Elements::HASH  ? "HSCAN"
                             : type_ == v1::Elements::SET ? "SSCAN"
                                                          : "ZSCAN";
    return {{name, key, position_, "COUNT", std::to_string(count)}};
  }

  absl::Status Take(std::span<v1::Reply> replies, PartBuilder& parts) override {
    auto& page = *replies[0].mutable_list()->mutable_elements();
    if (page.size() != 2 || !page[0].has_value() || !page[1].has_list()) return Malformed();
    position_ = page[0].value();
    done_ = position_ == "0";
    return AddElements(type_, Flatten(page[1]), parts) ? absl::OkStatus() : Malformed();
  }

 private:
  const v1::Elements::Type type_;
  std::string position_ = "0";
};

// Each round reads the last element of the one before again, which shows whether ranks have moved.
class RankCursor final : public Cursor {
 public:
  explicit RankCursor(v1::Elements::Type type) : type_(type) {}

  CommandGroup NextCommands(const std::string& key, size_t count) override {
    const std::string first = std::to_string(taken_ > 0 ? taken_ - 1 : 0);
    const std::string last = std::to_string(std::min(taken_ + count, size_) - 1);
    if (type_ == v1::Elements::LIST) return {{"LLEN", key}, {"LRANGE", key, first, last}};
    return {{"ZCARD", key}, {"ZRANGE", key, first, last, "WITHSCORES"}};
  }

  absl::Status Take(std::span<v1::Reply> replies, PartBuilder& parts) override {
    if (replies[0].integer() <= 0 || !replies[1].has_list()) return Malformed();
    // It stops at the first size, so that it ends however fast the collection grows.
    size_ = std::min<size_t>(size_, replies[0].integer());
    const size_t step = WordsPerElement(type_);
    const std::vector<v1::Reply*> all = Flatten(replies[1]);
    Words words = all;
    if (taken_ > 0) {
      has_shifted_ |= words.empty() || HashOf(*words[0]) != last_hash_;
      words = words.subspan(std::min(step, words.size()));
    }
    if (words.size() >= step) last_hash_ = HashOf(*words[words.size() - step]);
    taken_ += words.size() / step;
    done_ = words.empty() || taken_ >= size_;
    return AddElements(type_, words, parts) ? absl::OkStatus() : Malformed();
  }

 private:
  static size_t HashOf(const v1::Reply& word) { return std::hash<std::string>()(word.value()); }

  const v1::Elements::Type type_;
  size_t size_ = SIZE_MAX;
  size_t taken_ = 0;
  size_t last_hash_ = 0;
};

}  // namespace

std::unique_ptr<Cursor> MakeScanCursor(v1::Elements::Type type) {
  return std::make_unique<ScanningCursor>(type);
}

std::unique_ptr<Cursor> MakeRankCursor(v1::Elements::Type type) {
  return std::make_unique<RankCursor>(type);
}

}  // namespace thermos::kvctl
