#include "cacheserver/partition/step_records.h"

#include <glog/logging.h>

#include <utility>

#include "cacheserver/partition/hidden_objects.h"
#include "common/base/fixed.h"

namespace thermos {
namespace {

enum class Clears : uint8_t { kNone, kAll, kListed };

constexpr size_t kNameBytes = 17;
constexpr size_t kIntentHeaderBytes = 17;

std::string NameOf(char kind, const StepId& step) {
  std::string name;
  AppendFixed(name, kind, step.coordinator, step.attempt);
  return name;
}

void AppendClears(std::string& intent, DatabaseSet clears) {
  if (clears == 0) return AppendFixed(intent, Clears::kNone);
  if (clears == kAllDatabases) return AppendFixed(intent, Clears::kAll);
  AppendFixed(intent, Clears::kListed, clears);
}

DatabaseSet TakeClears(std::string_view& intent) {
  const auto clears = TakeFixed<Clears>(intent);
  if (clears == Clears::kListed) return TakeFixed<DatabaseSet>(intent);
  return clears == Clears::kAll ? kAllDatabases : 0;
}

}  // namespace

std::string EncodeWrites(std::span<const Write> writes) {
  LogBuffer log;
  {
    EntryWriter entry(log);
    for (const auto& [object, erases] : writes) {
      erases ? entry.Write(DeleteHotRecord{object.id()}) : entry.Write(PutRecord{object});
    }
  }
  std::string_view entry = log.From(0);
  return std::string(TakeEntry(entry).value_or(""));
}

std::optional<std::vector<Write>> DecodeWrites(std::string_view records) {
  std::vector<Write> writes;
  while (!records.empty()) {
    const std::optional<Record> record = TakeRecord(records);
    if (!record) return std::nullopt;
    if (const auto* const put = std::get_if<PutRecord>(&*record)) {
      writes.push_back({put->object});
    } else if (const auto* const erase = std::get_if<DeleteHotRecord>(&*record)) {
      writes.push_back({{.key = erase->key.name, .space = erase->key.space}, /*erases=*/true});
    } else {
      return std::nullopt;
    }
  }
  return writes;
}

StepRecords::StepRecords(Partition& partition, LockTable& locks, const Resources& resources)
    : partition_(partition), locks_(locks), resources_(resources) {
  for (const auto& [stored_name, stored] : partition.store().hidden()) {
    std::string_view name = stored_name;
    const char kind = TakeFixed<char>(name);
    if (kind != kIntent && kind != kDecision) continue;
    CHECK_EQ(stored_name.size(), kNameBytes);
    const StepId step{TakeFixed<ServerId>(name), TakeFixed<uint64_t>(name)};
    if (kind == kIntent) {
      Hold(step, stored);
      continue;
    }
    Decision& decision = decisions_[step];
    for (std::string_view rest = stored; rest.size() >= sizeof(PartitionId);) {
      decision.unfinished.push_back(TakeFixed<PartitionId>(rest));
    }
  }
}

StepRecords::HeldIntent& StepRecords::Hold(const StepId& step, std::string_view stored) {
  CHECK_GE(stored.size(), kIntentHeaderBytes);
  HeldIntent& held = intents_.try_emplace(step, locks_).first->second;
  held.intent = {TakeFixed<PartitionId>(stored), TakeFixed<Epoch>(stored),
                 TakeFixed<UnixMillis>(stored), TakeClears(stored), stored};
  const std::vector<Write> writes = DecodeWrites(held.intent.records).value();
  for (const Write& write : writes) {
    if (!NeedsLock(write.object)) continue;
    held.claim.Want(resources_.hasher(write.object.id()), LockMode::kExclusive);
  }
  if (held.intent.clears != 0) held.claim.WantPartition(LockMode::kExclusive);
  held.claim.TryTake(resources_.clock.Now());
  return held;
}

StepRecords::HeldIntent& StepRecords::AddIntent(const StepId& step, const Intent& intent,
                                                EntryWriter& log) {
  std::string value;
  AppendFixed(value, intent.home, intent.home_epoch, intent.prepared_at);
  AppendClears(value, intent.clears);
  value.append(intent.records);
  const std::string name = NameOf(kIntent, step);
  partition_.SetHidden(name, std::move(value), log);
  return Hold(step, partition_.store().hidden().at(name));
}

void StepRecords::RemoveIntent(StepId step, EntryWriter& log) {
  intents_.erase(step);
  partition_.SetHidden(NameOf(kIntent, step), "", log);
}

void StepRecords::AddDecision(const StepId& step, std::vector<PartitionId> participants,
                              EntryWriter& log) {
  std::string value;
  for (const PartitionId participant : participants) AppendFixed(value, participant);
  partition_.SetHidden(NameOf(kDecision, step), std::move(value), log);
  // The commit point moves by whole entries, so any position inside this one stands for its end.
  decisions_[step] = {std::move(participants), log.start() + 1};
}

void StepRecords::RemoveDecision(StepId step, EntryWriter& log) {
  decisions_.erase(step);
  partition_.SetHidden(NameOf(kDecision, step), "", log);
}

}  // namespace thermos
