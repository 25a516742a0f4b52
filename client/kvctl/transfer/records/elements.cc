#include "client/kvctl/transfer/records/elements.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <cmath>
#include <utility>

#include "absl/strings/str_cat.h"

namespace thermos::kvctl {
namespace {

constexpr std::array<const char*, v1::Elements::Type_ARRAYSIZE> kTypeNames = {
    "string", "hash", "list", "set", "zset", "stream"};

template <typename Number>
std::optional<Number> ParseWhole(std::string_view text) {
  Number number{};
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number);
  if (error != std::errc() || end != text.data() + text.size()) return std::nullopt;
  return number;
}

}  // namespace

const char* NameOf(v1::Elements::Type type) { return kTypeNames.at(type); }

std::optional<v1::Elements::Type> TypeNamed(std::string_view name) {
  const auto* const found = std::find(kTypeNames.begin(), kTypeNames.end(), name);
  if (found == kTypeNames.end()) return std::nullopt;
  return static_cast<v1::Elements::Type>(found - kTypeNames.begin());
}

std::string IdText(const v1::Elements::Id& id) { return absl::StrCat(id.ms(), "-", id.sequence()); }

std::optional<v1::Elements::Id> ParseId(std::string_view text) {
  const size_t dash = text.find('-');
  if (dash == std::string_view::npos) return std::nullopt;
  const auto ms = ParseWhole<uint64_t>(text.substr(0, dash));
  const auto sequence = ParseWhole<uint64_t>(text.substr(dash + 1));
  if (!ms || !sequence) return std::nullopt;
  v1::Elements::Id id;
  id.set_ms(*ms);
  id.set_sequence(*sequence);
  return id;
}

bool IsBefore(const v1::Elements::Id& one, const v1::Elements::Id& other) {
  return std::pair(one.ms(), one.sequence()) < std::pair(other.ms(), other.sequence());
}

std::string ScoreText(double score) {
  // Whole numbers such as times are written in full, as long as a double holds each of them.
  const bool is_whole = std::abs(score) <= 0x1p53 && score == std::floor(score);
  std::array<char, 32> text{};
  char* const limit = text.data() + text.size();
  return {text.data(), is_whole
                           ? std::to_chars(text.data(), limit, score, std::chars_format::fixed).ptr
                           : std::to_chars(text.data(), limit, score).ptr};
}

std::optional<double> ParseScore(std::string_view text) {
  const std::optional<double> score = ParseWhole<double>(text == "+inf" ? "inf" : text);
  return score && !std::isnan(*score) ? score : std::nullopt;
}

}  // namespace thermos::kvctl
