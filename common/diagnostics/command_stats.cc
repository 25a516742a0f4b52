#include "common/diagnostics/command_stats.h"

#include <algorithm>
#include <string>

#include "absl/strings/ascii.h"

namespace thermos {
namespace {

bool IsShortWord(std::string_view word) {
  const auto belongs = [](char c) {
    return absl::ascii_isalpha(c) || c == '.' || c == '_' || c == '-';
  };
  return !word.empty() && word.size() <= CommandStats::kMaxNameBytes &&
         std::ranges::all_of(word, belongs);
}

}  // namespace

void CommandStats::CountError(std::string_view code) {
  const bool is_code = IsShortWord(code) && std::ranges::none_of(code, absl::ascii_islower);
  CountName(is_code ? code : kOther, errors_);
}

void CommandStats::CountUnknown(std::string_view word, std::string_view parent) {
  if (!IsShortWord(word)) return CountName(kOther, unknown_);
  const std::string prefix = parent.empty() ? "" : std::string(parent) + "|";
  CountName(prefix + absl::AsciiStrToLower(std::string(word)), unknown_);
}

void CommandStats::CountName(std::string_view name, metrics::CommandCounts::ByName& counts) {
  const std::lock_guard lock(names_mutex_);
  const bool has_room = counts.size() < kMaxNames || counts.contains(name);
  ++counts[std::string(has_room ? name : kOther)];
}

metrics::CommandCounts CommandStats::Read() const {
  metrics::CommandCounts counts;
  for (const Shard& shard : shards_) {
    const std::lock_guard lock(shard.mutex);
    for (const Row& row : shard.rows) {
      if (!row.name.empty()) counts.commands[std::string(row.name)] += row.counts;
    }
  }
  const std::lock_guard lock(names_mutex_);
  counts.errors = errors_;
  counts.unknown = unknown_;
  return counts;
}

}  // namespace thermos
