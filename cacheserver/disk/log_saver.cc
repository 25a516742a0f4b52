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

// Appends what the disk keeps of one record.
struct DiskRecordWriter {
  void operator()(const PutRecord& /*record*/) const { out.append(encoded); }
  void operator()(const PatchRecord& /*record*/) const { out.append(encoded); }
  void operator()(const DeleteHotRecord& /*record*/) const { out.append(encoded); }
  // A checkpoint's extents may need a dictionary that those in memory need no more.
  void operator()(const HiddenRecord& record) const {
    if (!record.value.empty() || !IsDictionaryName(record.name)) out.append(encoded);
  }
  void operator()(const DeltaRecord& record) const {
    if (record.for_disk) AppendPut(*record.for_disk, out);
  }
  // A cold key's deletion has a DeleteHot too.
  void operator()(const DeleteColdRecord& /*record*/) const {}
  void operator()(const SealRecord& /*record*/) const {}
  void operator()(const RetireRecord& /*record*/) const {}

  std::string_view encoded;  // The record as the log has it.
  std::string& out;
};

void AppendKeyChanges(std::string_view entries, std::string& out) {
  while (std::optional<std::string_view> records = TakeEntry(entries)) {
    while (!records->empty()) {
      const std::string_view rest = *records;
      const std::optional<Record> record = TakeRecord(*records);
      CHECK(record) << "the log is malformed";
      std::visit(DiskRecordWriter{rest.substr(0, rest.size() - records->size()), out}, *record);
    }
  }
}

}  // namespace

bool LogSaver::Save() {
  DiskGate& gate = server_.resources.disk;
  const Instant started = server_.resources.clock.Now();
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
  RecordOutcome(status);
  return syncs_ > syncs_before;
}

void LogSaver::Tick(Duration elapsed) {
  // Unless a Save has just ended.
  Duration since_save = since_save_;
  since_save_.compare_exchange_strong(since_save, since_save + elapsed);
  if (since_save < kHungAfter || server_.resources.disk.failed()) return;
  RecordOutcome(absl::UnavailableError(
      absl::StrCat("a write to ", disk_.manifest().directory().PathOf(""), " does not return")));
}

absl::Status LogSaver::Close() {
  TrackPrimaries();
  absl::Status status = SaveCommitted();
  return status.ok() ? disk_.log().Close() : status;
}

void LogSaver::TrackPrimaries() {
  const std::shared_ptr<const View> view = server_.view();
  if (std::exchange(map_version_, view->map->version) != view->map->version) {
    untracked_ = view->primaries;
  }
  for (size_t loop = 0; loop < server_.loop_count(); ++loop) {
    const auto is_there = [&](PartitionId partition) { return server_.LoopOf(partition) == loop; };
    if (std::ranges::none_of(untracked_, is_there)) continue;
    roles_.Visit(loop, [&](Roles& roles) {
      const std::lock_guard lock(mutex_);
      std::erase_if(untracked_, [&](PartitionId partition) {
        const Copy copy{partition, view->map->primary(partition).epoch};
        const Primary* const primary = roles.FindPrimary(partition, copy.epoch);
        if (primary != nullptr) logs_[copy] = primary->log().commit_point();
        return primary != nullptr;
      });
    });
  }
  const std::lock_guard lock(mutex_);
  std::erase_if(logs_, [](const auto& each) { return each.second->abandoned.load(); });
}

absl::Status LogSaver::SaveCommitted() {
  std::vector<std::vector<Range>> by_loop(server_.loop_count());
  for (const auto& [copy, point] : logs_) {
    const Range range{copy, point->saved, point->position};
    if (range.taken < range.end) by_loop[server_.LoopOf(copy.partition)].push_back(range);
  }
  bool has_appended = false;
  for (size_t loop = 0; loop < by_loop.size(); ++loop) {
    if (absl::Status status = Append(loop, by_loop[loop]); !status.ok()) return status;
    std::erase_if(by_loop[loop],
                  [this](const Range& range) { return range.end == logs_.at(range.copy)->saved; });
    has_appended |= !by_loop[loop].empty();
  }
  if (absl::Status status = disk_.log().Sync(); !status.ok()) return status;
  if (has_appended) ++syncs_;
  for (size_t loop = 0; loop < by_loop.size(); ++loop) {
    if (by_loop[loop].empty()) continue;
    roles_.Visit(loop, [&](Roles& roles) {
      for (const auto& [copy, taken, end] : by_loop[loop]) {
        if (Primary* const primary = roles.FindPrimary(copy.partition, copy.epoch)) {
          primary->log().OnSaved(end);
        }
      }
    });
  }
  return absl::OkStatus();
}

// The loop only copies the log, about a chunk in each visit.
absl::Status LogSaver::Append(size_t loop, std::vector<Range>& ranges) {
  for (auto next = ranges.begin(); next != ranges.end();) {
    pieces_.clear();
    entries_.clear();
    roles_.Visit(loop, [&](Roles& roles) {
      while (next != ranges.end() && entries_.size() < server_.resources.chunk_bytes() / 2) {
        TakeLog(roles, *next);
        if (next->taken == next->end) ++next;
      }
    });
    std::string_view rest = entries_;
    for (const auto& [copy, position, bytes] : pieces_) {
      records_.clear();
      AppendKeyChanges(rest.substr(0, bytes), records_);
      rest.remove_prefix(bytes);
      absl::Status status = disk_.log().Append({copy, position, position + bytes, records_});
      if (!status.ok()) return status;
    }
  }
  return absl::OkStatus();
}

// The inherited log overlaps the predecessor's disk. It goes into one frame, because a part of it
// would take keys back to before what that disk has.
void LogSaver::TakeLog(const Roles& roles, Range& range) {
  const LogPosition from = range.taken;
  Primary* const primary = roles.FindPrimary(range.copy.partition, range.copy.epoch);
  if (primary == nullptr || range.end < primary->inherited_end()) {
    range.end = from;
    return;
  }
  const std::string_view log = primary->log().buffer().From(from).substr(0, range.end - from);
  const size_t enough = std::max<size_t>(server_.resources.slice_bytes(),
                                         std::max(primary->inherited_end(), from) - from);
  std::string_view rest = log.size() <= enough ? std::string_view() : log;
  while (log.size() - rest.size() < enough && TakeEntry(rest)) {
  }
  const size_t bytes = log.size() - rest.size();
  CHECK_GT(bytes, 0U) << "the commit point lies inside an entry";
  entries_.append(log.substr(0, bytes));
  pieces_.push_back({range.copy, from, bytes});
  range.taken += bytes;
}

void LogSaver::RecordOutcome(const absl::Status& status) {
  const std::lock_guard lock(mutex_);
  if (status.ok() != failure_.ok()) {
    disk_.Warn(status.ok() ? "the disk log is written again, and writes are taken"
                           : absl::StrCat("writes are refused: ", status.message()));
  }
  server_.resources.disk.fault = status.ok()                         ? DiskGate::Fault::kNone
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
