#include "cacheserver/transaction/step_run.h"

#include <algorithm>
#include <tuple>
#include <utility>

#include "cacheserver/request/step_failures.h"
#include "cacheserver/roles/obstacle.h"
#include "common/base/resend.h"
#include "common/base/saturating.h"

namespace thermos {
namespace {

constexpr ReadSet::Share kHome = 0;
// Several renewals fit into the shortest failure_timeout.
constexpr Duration kRenewInterval = std::chrono::milliseconds(50);
// A commit that is not confirmed is given up this long before its client may send it again (R8).
constexpr Duration kMarginBeforeResend = std::chrono::milliseconds(100);

}  // namespace

StepRun::StepRun(Roles& roles, StepOutbox& outbox, SpanningStep& step, int64_t began_us)
    : roles_(roles),
      outbox_(outbox),
      step_(step),
      began_(roles.resources().clock.Now() - step.terms.waited),
      deadline_(began_ + step.terms.waited + std::min(step.terms.patience, kMaxPatience)),
      age_us_(began_us - step.terms.waited.count() -
              (HasAny(step.access, Access::kHasTurn) ? LockTable::kHeadStartUs : 0)),
      room_bytes_(step.terms.reply_room),
      may_unlock_early_(!ChangesKeys(step.access)) {}

void StepRun::Begin(const StepId& attempt) {
  const bool is_first = std::exchange(id_, attempt).coordinator == ServerId::kNone;
  state_ = State::kRunning;
  const Instant now = roles_.resources().clock.Now();
  if (!is_first && now >= deadline_) {
    return Fail(last_cause_.empty() ? kTookTooLong
                                    : Failure{Failure::Kind::kTryAgain, last_cause_});
  }
  if (roles_.server().stopping) return Fail(kServerStops);
  const ClusterMap& map = *roles_.view().map;
  const PartitionId home = map.PartitionOf(step_.slot);
  const ServerInfo& holder = *map.FindServer(map.primary(home).server);
  if (holder.id != roles_.resources().self && !step_.may_have_remote_home) {
    return Fail(map.group(home).stopped && !holder.alive ? kGroupStopped : MovedTo(holder, map));
  }
  if ((!is_first && ClientHasGone()) || LacksRoom(wanted_bytes_)) return;
  phase_ = Phase::kLocking;
  renew_at_ = now + kRenewInterval;
  reads_.emplace(roles_.shape(), roles_.resources().paging, step_);
  progress_.reserve(reads_->share_count());
  if (!Fetch()) RunProgram();
}

std::optional<Failure> StepRun::CheckPrimary(PartitionId partition) const {
  const ClusterMap& map = *roles_.view().map;
  if (map.group(partition).stopped) return kGroupStopped;
  const PrimaryRole& role = map.primary(partition);
  if (!map.FindServer(role.server)->alive) return kNoAnswer;
  // A decoding primary would refuse to lock its whole partition, and every other partition would be
  // locked for nothing.
  if (role.decoding && step_.whole_database != LockMode::kNone) return kRecovering;
  return std::nullopt;
}

size_t StepRun::BytesToMove() const {
  return reads_->bytes() + std::max(step_.bytes, written_bytes_);
}

StepRun::ShareProgress& StepRun::Await(Share share) {
  ShareProgress& progress = progress_[share];
  progress.is_awaited = true;
  ++progress.round;
  ++awaited_;
  return progress;
}

StepMessage& StepRun::Ask(Share share, StepMessage::Kind kind) {
  const ShareProgress& progress = Await(share);
  StepMessage& request = outbox_.ToServer(progress.server, reads_->partition(share), kind, id_);
  request.set_round(progress.round);
  request.set_access(Raw(step_.access | declared_));
  request.set_step_bytes(BytesToMove());
  return request;
}

bool StepRun::AskForLocks() {
  const ClusterMap& map = *roles_.view().map;
  for (Share share = progress_.size(); share < reads_->share_count(); ++share) {
    if (const std::optional<Failure> failure = CheckPrimary(reads_->partition(share))) {
      Retry(*failure);
      return true;
    }
  }
  for (Share share = 0; share < reads_->share_count(); ++share) {
    if (!reads_->WantsLocks(share)) continue;
    if (has_unlocked_) {
      may_unlock_early_ = false;
      Restart();
      return true;
    }
    if (share == progress_.size()) {
      const PrimaryRole& role = map.primary(reads_->partition(share));
      progress_.push_back({.server = role.server, .epoch = role.epoch});
    }
    StepMessage& request = Ask(share, StepMessage::LOCK);
    request.set_age_us(age_us_);
    request.set_other_partition(Raw(reads_->partition(kHome)));
    reads_->AskForLocks(share, request);
    phase_ = Phase::kLocking;
  }
  return awaited_ > 0;
}

bool StepRun::Fetch() {
  if (reads_->bytes() > step_.terms.max_reply_bytes) {
    reply_.Clear();
    step_.RefuseAsTooLarge(reply_);
    buffer_.reset();
    Prepare();
    return true;
  }
  if (LacksRoom(reads_->bytes()) || AskForLocks()) return true;
  bool wants_keys = false;
  for (Share share = 0; share < progress_.size(); ++share)
    wants_keys |= reads_->WantsListedKeys(share);
  if (!wants_keys) return false;
  // A listing shows the instant at which the locks were taken, so a step that only reads can
  // release them before it lists.
  const bool unlocks = may_unlock_early_ && !std::exchange(has_unlocked_, true);
  phase_ = unlocks ? Phase::kUnlocking : Phase::kListing;
  // The shorter deadline is for waiting on failures, and listing is work.
  deadline_ = last_moment();
  for (Share share = 0; share < progress_.size(); ++share) {
    if (unlocks) {
      Ask(share, StepMessage::PREPARE).set_keeps_grant(true);
    } else if (reads_->WantsListedKeys(share)) {
      Ask(share, StepMessage::LIST);
    }
  }
  return true;
}

// If the room cannot be reserved, the step releases its locks and waits.
bool StepRun::LacksRoom(size_t bytes) {
  if (bytes <= room_bytes_) return false;
  if (step_.Reserve(bytes)) {
    room_bytes_ = bytes;
    return false;
  }
  wanted_bytes_ = bytes;
  last_cause_ = kNoRoomToFetch.message;
  Release();
  state_ = State::kPaused;
  return true;
}

// A client that has given up on a write that waited sends it again on another connection (R8).
bool StepRun::ClientHasGone() {
  if (roles_.resources().clock.Now() < began_ + kPassingDelay || !step_.ClientHasGone()) {
    return false;
  }
  Fail(kHungUp);
  return true;
}

void StepRun::RunProgram() {
  reads_->set_now(roles_.resources().clock.WallNow());
  for (bool fits = false; !fits;) {
    if (roles_.is_turn_spent()) {
      Release();
      state_ = State::kPaused;
      return;
    }
    reply_.Clear();
    buffer_.emplace(*reads_, step_.terms.max_write_bytes);
    buffer_->set_events(roles_.view().map->settings.keyspace_events);
    const size_t reply_bytes = step_.program().Run(*buffer_, reply_, room_bytes_);
    roles_.CountWork(*buffer_);
    declared_ = buffer_->declared();
    if (Fetch()) return;
    fits = reply_bytes <= room_bytes_;
    if (LacksRoom(std::max(reply_bytes, SaturatingSub(buffer_->bytes(), step_.bytes)))) return;
  }
  Prepare();
}

// Every reply follows this check of the locks, an error too (R21).
void StepRun::Prepare() {
  phase_ = Phase::kPreparing;
  const DatabaseSet clears = buffer_ ? buffer_->cleared() : 0;
  const bool writes = buffer_ && !buffer_->empty();
  if (has_unlocked_ || progress_.empty()) return Succeed();
  if (writes && ClientHasGone()) return;
  std::vector<std::vector<Write>> writes_by_share(writes ? progress_.size() : 0);
  if (writes) {
    home_records_.emplace();
    written_bytes_ = buffer_->bytes();
    for (const Write& write : buffer_->Writes()) {
      const PartitionId partition = roles_.PartitionOf(HomeSlotOf(write.object.id()));
      writes_by_share[reads_->FindShare(partition).value()].push_back(write);
    }
  }
  std::vector<Share> only_read;
  only_read.reserve(progress_.size());
  for (Share share = 0; share < progress_.size(); ++share) {
    ShareProgress& progress = progress_[share];
    std::string records = writes ? EncodeWrites(writes_by_share[share]) : "";
    const bool clears_share = reads_->HasKeysIn(share, clears);
    progress.keeps_grant = writes && share == kHome;
    // Removing every key takes many entries of the log, so for that the home needs an intent too.
    if (progress.keeps_grant && !clears_share) {
      home_records_ = std::move(records);
      continue;
    }
    progress.has_intent = clears_share || !records.empty();
    if (!progress.has_intent && step_.snapshot == 0) {
      only_read.push_back(share);
      continue;
    }
    StepMessage& request = Ask(share, StepMessage::PREPARE);
    request.set_keeps_grant(progress.keeps_grant);
    request.set_snapshot(step_.snapshot);
    if (!progress.has_intent) continue;
    request.set_records(std::move(records));
    request.set_clears(clears_share ? clears : 0);
    request.set_home_epoch(Raw(progress_[kHome].epoch));
  }
  AskToPrepareReadOnly(only_read);
  buffer_.reset();
  if (awaited_ == 0) Proceed();
}

// Releases the partitions that were only read. A large read has many, so those of one server share
// a message.
void StepRun::AskToPrepareReadOnly(std::vector<Share>& shares) {
  const auto address_of = [this](Share share) {
    const ShareProgress& progress = progress_[share];
    // Within this server, each loop gets its own message. A later message goes straight to its
    // loop, and would overtake one that another loop passes on.
    const bool is_here = progress.server == roles_.resources().self;
    const size_t loop = is_here ? roles_.server().LoopOf(reads_->partition(share)) : 0;
    return std::tuple(progress.server, loop, progress.round);
  };
  std::ranges::sort(shares, {}, address_of);
  for (auto next = shares.begin(); next != shares.end();) {
    const auto address = address_of(*next);
    StepMessage& request = Ask(*next++, StepMessage::PREPARE);
    for (; next != shares.end() && address_of(*next) == address; ++next) {
      Await(*next);
      request.add_more_partitions(Raw(reads_->partition(*next)));
    }
  }
}

void StepRun::Commit() {
  phase_ = Phase::kAwaitingClient;
  if (ClientHasGone() || !IsClearOfResends(roles_.resources().clock.Now() - began_)) return;
  phase_ = Phase::kCommitting;
  const auto next_resend = std::chrono::ceil<std::chrono::seconds>(roles_.resources().clock.Now() -
                                                                   began_ + Duration(1));
  const bool must_answer = step_.terms.client_resends && HasAny(step_.access, Access::kAccumulates);
  commit_deadline_ =
      must_answer ? began_ + next_resend - kMarginBeforeResend + TimeToMove(home_records_->size())
                  : last_moment();
  progress_[kHome].keeps_grant = false;
  StepMessage& request = Ask(kHome, StepMessage::COMMIT);
  request.set_records(*std::exchange(home_records_, std::nullopt));
  for (Share share = 0; share < progress_.size(); ++share) {
    if (progress_[share].has_intent) request.add_participants(Raw(reads_->partition(share)));
  }
}

void StepRun::Proceed() {
  if (phase_ == Phase::kPreparing && home_records_) return Commit();
  if (phase_ == Phase::kPreparing || phase_ == Phase::kCommitting) return Succeed();
  if (!Fetch()) RunProgram();
}

void StepRun::OnAnswer(StepMessage& answer) {
  const std::optional<Share> share = reads_->FindShare(PartitionId{answer.partition()});
  if (!share || *share >= progress_.size()) return;
  ShareProgress& progress = progress_[*share];
  progress.heard_at.reset();
  const bool is_awaited = progress.is_awaited && answer.round() == progress.round;
  // Once the home has been asked to commit, only its answer to that says what has happened.
  const bool is_news = answer.round() == 0 && phase_ != Phase::kCommitting && progress.is_open();
  if (answer.kind() == StepMessage::RENEWED || (!is_awaited && !is_news)) return;
  if (answer.kind() == StepMessage::FAILED) {
    const auto kind = static_cast<Failure::Kind>(std::clamp<int64_t>(
        answer.failure(), Raw(Failure::Kind::kTryAgain), Raw(Failure::Kind::kOutcomeUnknown)));
    const Failure failure{kind, answer.cause()};
    return kind == Failure::Kind::kOutcomeUnknown ? End(&failure) : Retry(failure);
  }
  if (answer.kind() != StepMessage::DONE ||
      (phase_ == Phase::kLocking && !reads_->TakeLocked(*share, answer)) ||
      (phase_ == Phase::kListing && !reads_->TakeListedKeys(*share, answer))) {
    return Restart();
  }
  progress.is_awaited = false;
  if (--awaited_ == 0) Proceed();
}

void StepRun::Tick(Instant now) {
  const Instant deadline =
      phase_ == Phase::kCommitting ? commit_deadline_ : deadline_ + TimeToMove(BytesToMove());
  if (now >= std::min(deadline, last_moment()) || roles_.server().stopping) {
    if (phase_ == Phase::kCommitting) return End(&kUnconfirmed);
    return Fail(roles_.server().stopping ? kServerStops : kTookTooLong);
  }
  if (phase_ == Phase::kAwaitingClient) {
    Commit();
  } else if (phase_ == Phase::kListing) {
    ClientHasGone();
  }
  if (state_ == State::kRunning) CheckShares(now);
}

void StepRun::CheckShares(Instant now) {
  const ClusterMap& map = *roles_.view().map;
  const Duration longest_silence = map.settings.failure_timeout + TimeToMove(BytesToMove());
  const bool renews = now >= renew_at_;
  if (renews) renew_at_ = now + kRenewInterval;
  for (Share share = 0; share < progress_.size(); ++share) {
    ShareProgress& progress = progress_[share];
    if (!progress.is_open()) continue;
    if (!progress.heard_at) progress.heard_at = now;
    const PartitionId partition = reads_->partition(share);
    if (phase_ != Phase::kCommitting) {
      if (map.primary(partition).epoch != progress.epoch) return Restart();
      if (now - *progress.heard_at > longest_silence) return Retry(kNoAnswer);
    }
    if (!renews) continue;
    StepMessage& renew = outbox_.ToServer(progress.server, partition, StepMessage::RENEW, id_);
    renew.set_round(progress.is_awaited ? progress.round : 0);
    renew.set_step_bytes(BytesToMove());
  }
}

void StepRun::Release() {
  for (Share share = 0; share < progress_.size(); ++share) {
    const ShareProgress& progress = progress_[share];
    if (!progress.is_open() && !progress.has_intent) continue;
    outbox_.ToServer(progress.server, reads_->partition(share), StepMessage::RELEASE, id_);
  }
  progress_.clear();
  awaited_ = 0;
  has_unlocked_ = false;
  home_records_.reset();
  buffer_.reset();
  reads_.reset();
}

void StepRun::Restart() {
  roles_.resources().activity.spanning.Add(Spanning::kReruns);
  last_cause_.clear();
  Release();
  state_ = State::kWantsAttempt;
}

void StepRun::Retry(const Failure& failure) {
  if (failure.kind != Failure::Kind::kTryAgain) return Fail(failure);
  if (!progress_.empty()) roles_.resources().activity.spanning.Add(Spanning::kReruns);
  if (step_.terms.fails_fast) return Fail(failure);
  last_cause_ = failure.message;
  Release();
  state_ = State::kPaused;
}

void StepRun::Fail(const Failure& failure) {
  Release();
  End(&failure);
}

void StepRun::Succeed() {
  if (has_unlocked_) Release();
  roles_.resources().activity.spanning.Add(Spanning::kSteps);
  End(nullptr);
}

void StepRun::End(const Failure* failure) {
  state_ = State::kEnded;
  Activity& activity = roles_.resources().activity;
  activity.traffic.Add(ChangesKeys(step_.access) ? Traffic::kWrites : Traffic::kReads);
  activity.job_latencies.Record(roles_.resources().clock.Now() - began_ - step_.terms.waited);
  if (failure == nullptr) return step_.Finish(reply_.view());
  activity.traffic.Add(TrafficOf(failure->kind));
  step_.Fail(*failure);
}

}  // namespace thermos
