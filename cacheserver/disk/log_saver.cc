#include "cacheserver/disk/log_saver.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"

namespace thermos {
namespace {

// The disk then counts as failed, so that reads go on and the server can be drained.
constexpr Duration kHungAfter = std::chrono::seconds(5);

constexpr Duration kLogRetryInterval = std::chrono::milliseconds(500);

// Copies the records that change keys. A cold key's deletion comes with a DeleteHot too.
void KeepKeyChanges(std::string_view entries, std::string& out) {
  while (std::optional<std::string_view> records = TakeEntry(entries)) {
    while (!records->empty()) {
      const std::string_view rest = *records;
      const std::optional<Record> record = TakeRecord(*records);
      CHECK(record) << "the log is malformed";
      if (std::holds_alternative<PutRecord>(*record) ||
          std::holds_alternative<DeleteHotRecord>(*record)) {
        out.append(rest.substr(0, rest.size() - records->size()));
      }
    }
  }
}

}  // namespace

bool LogSaver::Save() {
  DiskGate& gate = roles_.resources().disk;
  const Instant started = roles_.resources().clock.Now();
  TrackPrimaries();
  if (started < retry_at_) return false;
  const uint64_t syncs_before = syncs_;
  const absl::Status status = SaveCommitted();
  for (std::string* buffer : {&entries_, &records_}) {
    if (buffer->capacity() > kMiB) std::string().swap(*buffer);
  }
  if (!status.ok()) retry_at_ = started + kLogRetryInterval;
  if (status.ok() && !congested_) gate.open_until = started + DiskGate::kLongestLag;
  since_save_ = Duration::zero();
  Note(status);
  return syncs_ > syncs_before;
}

void LogSaver::Tick(Duration elapsed) {
  // Unless a Save has just ended.
  Duration since_save = since_save_;
  since_save_.compare_exchange_strong(since_save, since_save + elapsed);
  if (since_save < kHungAfter || roles_.resources().disk.failed()) return;
  Note(absl::UnavailableError(
      absl::StrCat("a write to ", disk_.manifest().directory().PathOf(""), " does not return")));
}

absl::Status LogSaver::Close() {
  TrackPrimaries();
  absl::Status status = SaveCommitted();
  return status.ok() ? disk_.log().Close() : status;
}

void LogSaver::TrackPrimaries() {
  const std::shared_ptr<const View> view = roles_.view();
  if (std::exchange(map_version_, view->map->version) != view->map->version) {
    untracked_ = view->primaries;
  }
  std::erase_if(untracked_, [&](PartitionId partition) {
    const Copy copy{partition, view->map->primary(partition).epoch};
    const Locked<Primary> primary = roles_.LockPrimary(partition, copy.epoch);
    const std::lock_guard lock(mutex_);
    if (primary) logs_[copy] = primary->log().commit_point();
    return static_cast<bool>(primary);
  });
  const std::lock_guard lock(mutex_);
  std::erase_if(logs_, [](const auto& each) { return each.second->abandoned.load(); });
}

absl::Status LogSaver::SaveCommitted() {
  std::vector<std::pair<Copy, LogPosition>> appended;
  for (const auto& [copy, point] : logs_) {
    const absl::StatusOr<LogPosition> end = Append(copy, *point);
    if (!end.ok()) return end.status();
    if (*end > point->saved) appended.emplace_back(copy, *end);
  }
  if (absl::Status status = disk_.log().Sync(); !status.ok()) return status;
  if (!appended.empty()) ++syncs_;
  for (const auto& [copy, end] : appended) {
    if (const auto primary = roles_.LockPrimary(copy.partition, copy.epoch)) {
      primary->log().OnSaved(end);
    }
  }
  return absl::OkStatus();
}

absl::StatusOr<LogPosition> LogSaver::Append(const Copy& copy, const CommitPoint& point) {
  const LogPosition committed = point.position;
  LogPosition from = point.saved;
  while (from < committed && TakeLog(copy, from, committed)) {
    records_.clear();
    KeepKeyChanges(entries_, records_);
    const Changes changes{copy, from, from + entries_.size(), records_};
    if (absl::Status status = disk_.log().Append(changes); !status.ok()) return status;
    from = changes.to;
  }
  return from;
}

// The inherited log overlaps the predecessor's disk. It goes into one frame, because a part of it
// would take keys back to before what that disk has.
bool LogSaver::TakeLog(const Copy& copy, LogPosition from, LogPosition to) {
  const Locked<Primary> primary = roles_.LockPrimary(copy.partition, copy.epoch);
  if (!primary || to < primary->inherited_end()) return false;
  const std::string_view log = primary->log().buffer().From(from).substr(0, to - from);
  const size_t enough = std::max<size_t>(roles_.resources().slice_bytes(),
                                         std::max(primary->inherited_end(), from) - from);
  std::string_view rest = log.size() <= enough ? std::string_view() : log;
  while (log.size() - rest.size() < enough && TakeEntry(rest)) {
  }
  entries_.assign(log.substr(0, log.size() - rest.size()));
  CHECK(!entries_.empty()) << "the commit point lies inside an entry";
  return true;
}

void LogSaver::Note(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  if (status.ok() != failure_.ok()) {
    disk_.Warn(status.ok() ? "the disk log is written again, and writes are taken"
                           : absl::StrCat("writes are refused: ", status.message()));
  }
  roles_.resources().disk.fault = status.ok()                         ? DiskGate::Fault::kNone
                                  : absl::IsResourceExhausted(status) ? DiskGate::Fault::kFull
                                                                      : DiskGate::Fault::kFailing;
  failure_ = status;
}

bool LogSaver::IsSaving(const Copy& copy) const {
  const std::lock_guard lock(mutex_);
  return logs_.contains(copy);
}

void LogSaver::Report(internal::DiskReport& report) const {
  report.set_syncs(syncs_);
  const std::lock_guard lock(mutex_);
  report.set_log_failure(std::string(failure_.message()));
}

}  // namespace thermos
