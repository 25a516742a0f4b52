#include "client/kvctl/transfer/records/part_checker.h"

#include <algorithm>
#include <cmath>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/records/elements.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

// Each partition of a snapshot has at most two open, and there is at most one for each slot.
constexpr size_t kMaxOpenCollections = 32'768;

absl::Status BadCollection(const std::string& key, const std::string& fault) {
  return absl::InvalidArgumentError("the collection " + Quote(key) + " " + fault);
}

std::string FaultOfItems(const v1::Elements& part) {
  const v1::Elements::Type type = part.type();
  if (type == v1::Elements::STRING || !v1::Elements::Type_IsValid(type))
    return "has an unknown type";
  if (std::ranges::any_of(part.items(),
                          [](const auto& item) { return item.size() > kMaxValueBytes; })) {
    return "has an element over the limit of " + HumanBytes(kMaxValueBytes);
  }
  if (part.ByteSizeLong() > kMaxPartBytes) {
    return "has over " + HumanBytes(kMaxPartBytes) + " in one record; divide it into parts";
  }
  if (type == v1::Elements::HASH && part.items_size() % 2 != 0)
    return "has a field without a value";
  if (part.scores_size() != (type == v1::Elements::SORTED_SET ? part.items_size() : 0) ||
      std::ranges::any_of(part.scores(), [](double score) { return std::isnan(score); })) {
    return "has scores that do not fit its members";
  }
  if (type != v1::Elements::STREAM && part.items().empty() && !part.continues()) {
    return "is empty, which only a stream can be";
  }
  return "";
}

}  // namespace

absl::Status PartChecker::Check(uint32_t database, const std::string& key,
                                const v1::Elements& part) {
  const auto [place, is_new] = open_.try_emplace({database, key}, Progress{.type = part.type()});
  Progress& progress = place->second;
  if (is_new && part.continues()) return BadCollection(key, "lacks its first part");
  if (!is_new && !part.continues()) return BadCollection(key, "begins again before its last part");
  if (progress.type != part.type()) return BadCollection(key, "has parts of different types");
  if (open_.size() > kMaxOpenCollections) {
    return BadCollection(
        key, "begins while " + HumanCount(kMaxOpenCollections) + " others lack their last part");
  }
  std::string fault = FaultOfItems(part);
  if (fault.empty() && part.type() == v1::Elements::STREAM) {
    fault = FaultOfEntries(part, progress);
    if (fault.empty()) fault = FaultOfGroups(part, progress);
  }
  if (!part.has_more()) open_.erase(place);
  return fault.empty() ? absl::OkStatus() : BadCollection(key, fault);
}

absl::Status PartChecker::CheckEnd() const {
  return open_.empty() ? absl::OkStatus()
                       : BadCollection(open_.begin()->first.second, "lacks its last part");
}

std::string PartChecker::FaultOfEntries(const v1::Elements& part, Progress& progress) {
  uint64_t items = 0;
  for (const v1::Elements::Entry& entry : part.entries()) {
    if (!IsBefore(progress.last_entry, entry.id())) {
      return "has the entry " + IdText(entry.id()) + ", whose id must be above " +
             IdText(progress.last_entry);
    }
    if (entry.items() == 0 || entry.items() % 2 != 0) {
      return "has the entry " + IdText(entry.id()) + ", which must have fields and values in pairs";
    }
    progress.last_entry = entry.id();
    items += entry.items();
  }
  progress.entries += part.entries_size();
  if (std::cmp_not_equal(items, part.items_size())) return "has fields that do not fit its entries";
  if (IsBefore(part.last_id(), progress.last_entry)) return "has an entry above its last_id";
  return part.entries_added() < progress.entries ? "has more entries than entries_added" : "";
}

std::string PartChecker::FaultOfGroups(const v1::Elements& part, Progress& progress) {
  for (const v1::Elements::Group& group : part.groups())
    progress.consumers.try_emplace(group.name());
  for (const v1::Elements::Consumer& consumer : part.consumers()) {
    const auto group = progress.consumers.find(consumer.group());
    if (group == progress.consumers.end())
      return "has a consumer of the unknown group " + Quote(consumer.group());
    group->second.insert(consumer.name());
  }
  for (const v1::Elements::Pending& pending : part.pending()) {
    const auto group = progress.consumers.find(pending.group());
    if (group == progress.consumers.end() || !group->second.contains(pending.consumer())) {
      return "has a pending entry of the unknown consumer " + Quote(pending.consumer());
    }
  }
  return "";
}

}  // namespace thermos::kvctl
