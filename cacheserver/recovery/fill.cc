#include "cacheserver/recovery/fill.h"

#include <algorithm>
#include <utility>

#include "cacheserver/partition/hot_copy.h"

namespace thermos {
namespace {

// How long a backup that is being filled may keep writers waiting before its fill is given up.
constexpr Duration kMaxWriterWait = std::chrono::milliseconds(500);

// A server with subscribers reaches an heir that has just joined within about 0.2 s. After this
// time the move goes on without the subscriptions that are still missing.
constexpr Duration kMaxSubscriberWait = std::chrono::seconds(2);

}  // namespace

Fill::Fill(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition,
           const BackupAssignment& assignment)
    : roles_(roles),
      mailbox_(mailbox),
      clock_(roles.resources().clock),
      partition_(partition),
      epoch_(map.primary(partition).epoch),
      assignment_(assignment) {}

Fill::~Fill() {
  if (copying()) Fail();
}

bool Fill::IsIn(const ClusterMap& map) const {
  return map.primary(partition_).epoch == epoch_ &&
         FindAssignment(map.group(partition_), assignment_.server, assignment_.kind) == assignment_;
}

bool Fill::Advance(const Settings& settings, bool may_start) {
  if (sent_at_ && clock_.Now() - *sent_at_ > settings.failure_timeout / 2) sent_at_.reset();
  switch (stage_) {
    case Stage::kGreeting:  // An empty chunk, so that a backup out of reach takes no turn.
      if (auto* const primary = roles_.FindPrimary(partition_, epoch_)) {
        const Store& store = primary->partition().store();
        total_bytes_ = store.hot_live_bytes() + store.cold_bytes();
      }
      if (!sent_at_) SendChunk();
      return false;
    case Stage::kWaiting:
      if (may_start) Start();
      return copying();
    case Stage::kCopying:
      return Copy(settings);
    case Stage::kCatchingUp:
      CheckCaughtUp();
      return false;
    case Stage::kComplete:
    case Stage::kFailed:
      break;
  }
  return false;
}

void Fill::Start() {
  Primary* const primary = roles_.FindPrimary(partition_, epoch_);
  if (!primary || !primary->decoded()) return;
  stage_ = Stage::kCopying;
  heard_at_ = clock_.Now();
  log_position_ = primary->log().end();
  primary->log().Hold(assignment_, log_position_);
  const auto& layouts = primary->partition().stripes().layouts();
  if (!layouts.empty()) last_extent_ = layouts.rbegin()->first;
}

bool Fill::Copy(const Settings& settings) {
  if (BackupHasStalled(settings)) {
    Fail();
    return false;
  }
  if (sent_at_) return false;
  if (stream_.start() == stream_.end()) {
    const Resources& resources = roles_.resources();
    const size_t slices = resources.chunk_bytes() / resources.slice_bytes();
    const uint64_t enough = copied_bytes_ + resources.chunk_bytes() - resources.slice_bytes();
    for (size_t i = 0; i < slices && copied_bytes_ < enough && !all_in_stream_; ++i) {
      Primary* const primary = roles_.FindPrimary(partition_, epoch_);
      if (!primary) return false;
      AppendSlice(*primary);
    }
    heard_at_ = clock_.Now();
    if (stream_.start() == stream_.end() && !all_in_stream_) return true;
  }
  SendChunk();
  return false;
}

void Fill::AppendSlice(Primary& primary) {
  stream_.Append(primary.log().buffer().From(log_position_));
  log_position_ = primary.log().end();
  primary.log().Hold(assignment_, log_position_);

  Partition& partition = primary.partition();
  const size_t slice_bytes = roles_.resources().slice_bytes();
  EntryWriter slice(stream_);
  if (hot_position_) {
    hot_position_ = CopyHotKeys(partition.store(), *hot_position_, slice_bytes, slice);
    if (*hot_position_ == 0) hot_position_.reset();
  } else {
    const auto& layouts = partition.stripes().layouts();
    const auto end = layouts.upper_bound(last_extent_);
    auto next = layouts.upper_bound(copied_extent_);
    for (; next != end && slice.size() < slice_bytes; ++next) {
      partition.CopyExtent(next->first, slice);
      copied_extent_ = next->first;
    }
    all_in_stream_ = next == end;
  }
  copied_bytes_ += slice.size();
}

void Fill::SendChunk() {
  const std::string_view rest = stream_.From(stream_.start());
  const std::string_view piece = rest.substr(0, kMessageBytes);
  internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
  internal::FillChunk& chunk = *bulk.mutable_fill_chunk();
  chunk.set_fill(Raw(assignment_.fill));
  chunk.set_heir(assignment_.kind == AssignmentKind::kHeir);
  chunk.set_position(stream_.start());
  chunk.set_bytes(piece.data(), piece.size());
  if (all_in_stream_ && piece.size() == rest.size()) chunk.set_log_position(log_position_);
  mailbox_.Send(assignment_.server, std::move(bulk));
  sent_at_ = clock_.Now();
}

bool Fill::BackupHasStalled(const Settings& settings) {
  const Duration silence = clock_.Now() - heard_at_;
  if (silence > 2 * settings.failure_timeout) return true;
  if (silence <= kMaxWriterWait) return false;
  Primary* const primary = roles_.FindPrimary(partition_, epoch_);
  return primary && primary->log().end() - log_position_ >= ReplicatedLog::kBacklogBytes;
}

void Fill::OnAck(ServerId from, const internal::FillAck& ack) {
  if (from != assignment_.server || FillId{ack.fill()} != assignment_.fill ||
      KindOf(ack.heir()) != assignment_.kind)
    return;
  if (stage_ == Stage::kGreeting) {
    stage_ = Stage::kWaiting;
    sent_at_.reset();
  } else if (copying() && ack.finished()) {
    Join();
  } else if (copying() && ack.position() > stream_.start()) {
    stream_.DropBefore(ack.position());
    sent_at_.reset();
    heard_at_ = clock_.Now();
  }
}

void Fill::Join() {
  Primary* const primary = roles_.FindPrimary(partition_, epoch_);
  if (primary == nullptr || !IsIn(*roles_.view().map)) return;
  primary->log().AddFollower(assignment_,
                             roles_.outboxes().at(roles_.RouteTo(assignment_.server, partition_)));
  stage_ = Stage::kCatchingUp;
  stream_ = LogBuffer();
  // Writes up to here may have been acknowledged without the new backup.
  log_position_ = primary->log().end();
}

// R7: the backup is waited for, has all that was acknowledged, and has granted a lease; and the
// others have the log up to where its own starts. So does the disk, unless it has failed.
void Fill::CheckCaughtUp() {
  Primary* const primary = roles_.FindPrimary(partition_, epoch_);
  if (primary && primary->log().Secured() >= log_position_ &&
      primary->LeaseEnd(Instant::max()) > clock_.Now() && !AwaitsSubscribers()) {
    stage_ = Stage::kComplete;
  }
}

// An heir must know the subscriptions, or its first messages would reach nobody. The fill's id is
// the version of a map that has the heir.
bool Fill::AwaitsSubscribers() const {
  return assignment_.kind == AssignmentKind::kHeir &&
         clock_.Now() - heard_at_ < kMaxSubscriberWait &&
         !roles_.resources().subscriptions.IsKnownInMap(Raw(assignment_.fill));
}

void Fill::Fail() {
  if (auto* const primary = roles_.FindPrimary(partition_, epoch_))
    primary->log().Release(assignment_);
  stage_ = Stage::kFailed;
  stream_ = LogBuffer();
}

void Fill::Report(internal::FillReport& report) const {
  report.set_partition(Raw(partition_));
  report.set_row(Raw(assignment_.row));
  report.set_heir(assignment_.kind == AssignmentKind::kHeir);
  report.set_fill(Raw(assignment_.fill));
  report.set_state(stage_ == Stage::kComplete ? internal::FillReport::COMPLETE
                   : stage_ == Stage::kFailed ? internal::FillReport::FAILED
                                              : internal::FillReport::COPYING);
  report.set_total_bytes(all_in_stream_ ? copied_bytes_ : std::max(total_bytes_, copied_bytes_));
  report.set_copied_bytes(copied_bytes_);
}

std::optional<internal::FillAck> ReceiveFill(Roles& roles, const MemoryGuard& memory,
                                             PartitionId partition, Epoch epoch,
                                             const internal::FillChunk& chunk) {
  Backup* const backup = roles.FindBackup(roles.shape().GroupOf(partition), KindOf(chunk.heir()));
  if (!backup || backup->fill() != FillId{chunk.fill()}) return std::nullopt;
  Replica* const replica = backup->replica(roles.shape().MemberOf(partition));
  if (replica == nullptr || replica->epoch() != epoch) return std::nullopt;

  internal::FillAck ack;
  ack.set_fill(chunk.fill());
  ack.set_heir(chunk.heir());
  if (!replica->filled()) {
    if (!memory.HasRoomForCopy()) return std::nullopt;
    replica->Receive(chunk.position(), chunk.bytes());
    replica->Apply(&backup->parity());
    replica->Trim(replica->applied());
    ack.set_position(replica->log().end());
    if (chunk.has_log_position()) replica->StartLog(chunk.log_position(), chunk.log_position());
  }
  ack.set_finished(replica->filled());
  return ack;
}

}  // namespace thermos
