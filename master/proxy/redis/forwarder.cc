#include "master/proxy/redis/forwarder.h"

#include <algorithm>
#include <bitset>
#include <string>
#include <utility>

#include "common/base/resend.h"
#include "common/base/saturating.h"
#include "common/redis/syntax/codec.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

using When = RequestOrder::When;

constexpr Duration kRetryPause = RequestOrder::kTickInterval;

// A reply of up to this size is kept even past the limit, so that a write's result is not lost.
constexpr size_t kAlwaysKeptBytes = 256;

constexpr std::string_view kUnreachable = "TRYAGAIN the primary of the slot cannot be reached";
constexpr std::string_view kBehindOthers = "TRYAGAIN an earlier request could not run yet";

std::string InMillis(Duration duration) {
  return std::to_string(std::chrono::floor<std::chrono::milliseconds>(duration).count());
}

}  // namespace

Forwarder::Effect Forwarder::EffectOf(const Invocation& invocation) {
  if (!invocation.command->writes()) return Effect::kReads;
  return invocation.accumulates() ? Effect::kAccumulates : Effect::kOverwrites;
}

void Forwarder::Deliver(RoundListener& listener) {
  listener_ = &listener;
  position_ = order_.NextPosition();
  began_ = scheduler_.Now() - terms.waited;
  look_at_ = began_ + kPassingDelay;
  last_sent_ = 0;
  BeginAttempt();
}

void Forwarder::Clear() {
  ClearForReuse(pieces_);
  requests_.Clear();
  replies_.Clear();
  reserved_bytes_ = dropped_bytes_ = 0;
  terms = {};
}

void Forwarder::BeginAttempt() {
  for (const Piece& piece : pieces_) order_.Prefetch(piece.use.slot);
  next_ = 0;
  has_refusal_ = false;
  if (terms.prefers_leader) own_upstream_ = upstreams_.BorrowLeader();
  goes_by_leader_ = own_upstream_ != nullptr;
  if (goes_by_leader_) TellTiming();
  SendRemaining();
}

void Forwarder::SendRemaining() {
  const std::shared_ptr<const ClusterMap> map = upstreams_.map();
  stage_ = Stage::kQueued;
  for (; next_ < pieces_.size(); ++next_) {
    if (pieces_[next_].state != State::kToSend) continue;
    if (has_refusal_) {
      Refuse(pieces_[next_], kBehindOthers, /*is_final=*/false);
    } else if (!Send(next_, map.get())) {
      return;
    }
  }
  stage_ = Stage::kAwaitingReplies;
  if (under_way_ == 0) return EndAttempt();
  if (own_upstream_ != nullptr) order_.Park(position_, *this);
}

bool Forwarder::Send(PieceId id, const ClusterMap* map) {
  Piece& piece = pieces_[id];
  Upstream* upstream = own_upstream_.get();
  if (!goes_by_leader_) {
    const ServerInfo* const primary = Route(piece, map);
    if (primary == nullptr) return true;
    if (!terms.goes_alone) upstream = &upstreams_.Shared(*primary);
    const When when = terms.has_turn     ? CheckWithTurn()
                      : terms.goes_alone ? order_.CheckAlone(position_, terms.uses)
                                         : order_.Check(position_, piece.use, *upstream);
    if (when == When::kLater) {
      Refuse(piece, kBehindOthers, /*is_final=*/false);
      return true;
    }
    if (when == When::kSoon) {
      order_.Queue(position_, *this,
                   terms.goes_alone ? std::span(terms.uses) : std::span(&piece.use, 1));
      return false;
    }
    if (terms.servers != nullptr) terms.servers->insert(primary->id);
    if (terms.goes_alone) {
      SendAlone(*primary);
      upstream = own_upstream_.get();
    } else {
      order_.OnSent(piece.use, *upstream);
      if (piece.use.writes && !std::exchange(is_writing_, true)) order_.SetWriting(position_, true);
    }
  }
  ReleaseSlot(piece);
  piece.state = State::kUnderWay;
  last_sent_ = std::max(last_sent_, id);
  ++under_way_;
  upstream->SetProtocol(piece.protocol);
  upstream->SetDatabase(piece.database);
  if (terms.origin != nullptr) upstream->SetOrigin(terms.origin);
  if (!terms.scripts.empty()) upstream->Provide(terms.scripts);
  upstream->Send(piece.use.slot, piece.requests.In(requests_), piece.request_count, *this, id);
  return true;
}

// For a piece that has a blocked client's turn. It ignores the slot of the awaited key, which is
// its first, because the requests under way for that key wait for this piece.
RequestOrder::When Forwarder::CheckWithTurn() const {
  std::vector<RequestOrder::Use> others = terms.uses;
  std::erase_if(others, [this](RequestOrder::Use use) { return use.slot == terms.uses[0].slot; });
  return others.empty() ? When::kNow : order_.CheckAlone(position_, others);
}

const ServerInfo* Forwarder::Route(Piece& piece, const ClusterMap* map) {
  const auto refuse = [&](std::string_view error, bool is_final) {
    Refuse(piece, error, is_final);
    return nullptr;
  };
  if (map == nullptr) return refuse(kNotFormed, true);
  const PartitionId partition = map->PartitionOf(piece.use.slot);
  if (map->group(partition).stopped) {
    return refuse("CLUSTERDOWN too many servers of the slot have failed: see kvctl status", true);
  }
  const ServerInfo* const primary = map->FindServer(map->primary(partition).server);
  if (primary->resp_address.empty()) return refuse(kNoRedisPort, true);
  return primary->alive ? primary : refuse(kUnreachable, false);
}

void Forwarder::SendAlone(const ServerInfo& primary) {
  order_.OnSentAlone(terms.uses);
  own_upstream_ = upstreams_.Borrow(primary);
  TellTiming();
}

// A write is made only while its client still waits, so the receiver must know how long that is
// (R8).
void Forwarder::TellTiming() {
  const Duration waited = scheduler_.Now() - began_;
  const Duration patience =
      terms.follows_accumulating ? std::min(kAnswerWithin, terms.patience) : terms.patience;
  own_upstream_->Tell({{"CLUSTER", "STEP", InMillis(waited), InMillis(patience - waited)}});
}

void Forwarder::Refuse(Piece& piece, std::string_view error, bool is_final) {
  SettleWithError(piece, State::kRefused, error);
  piece.is_final = is_final;
  has_refusal_ |= !is_final;
  if (is_final) ReleaseSlot(piece);
}

void Forwarder::ReleaseSlot(Piece& piece) {
  if (std::exchange(piece.holds_slot, false)) order_.Release(position_, piece.use.slot);
}

void Forwarder::Resume() {
  const Instant now = scheduler_.Now();
  switch (stage_) {
    case Stage::kPaused:
      return BeginAttempt();
    case Stage::kQueued:
      if (now >= look_at_) {
        look_at_ = now + kRetryPause;
        has_refusal_ |= !ClientStillWaits();
      }
      has_refusal_ |= !IsClearOfResends(now - began_) && HasWriteIn(State::kToSend);
      return SendRemaining();
    case Stage::kAwaitingReplies:
      // The server then sees that its client has gone, and drops what has not happened yet.
      if (now >= began_ + kPassingDelay && HasWriteIn(State::kUnderWay) &&
          listener_->ClientHasGone()) {
        return own_upstream_->Close();
      }
      order_.Park(position_, *this);
  }
}

void Forwarder::OnReply(size_t tag, std::string_view reply) {
  Piece& piece = pieces_[tag];
  order_.Prefetch(piece.use.slot);
  const bool refused = AsksToBeSentAgain(reply);
  if (reply.starts_with("-MOVED ")) {
    // The master's own map is the newest there is, so the server is the one that must catch up.
    SettleWithError(piece, State::kRefused, "TRYAGAIN the slot is changing hands");
  } else if (refused) {
    Settle(piece, State::kRefused, reply);
    // A refusal from the leader is final, since it has retried already. So is CLUSTERDOWN for a
    // piece that goes alone, since Route checks only the group of its first key.
    piece.is_final = goes_by_leader_ || (terms.goes_alone && reply.starts_with("-CLUSTERDOWN "));
  } else if (reply.size() > kAlwaysKeptBytes && replies_.size() + reply.size() > max_reply_bytes_) {
    ByteBuffer error;
    ReplyWriter(error, Protocol::kResp2, max_reply_bytes_).TooLarge();
    const std::string_view text = ReplyReader(error.view()).Next().text;
    SettleWithError(piece, State::kAnswered,
                    piece.use.writes ? std::string(kUncertain) + "it has run, but" +
                                           std::string(text.substr(text.find(' ')))
                                     : std::string(text));
  } else if (reply.size() <= kAlwaysKeptBytes || HasRoomFor(reply.size()) || piece.use.writes) {
    Settle(piece, State::kAnswered, reply);
  } else {
    Drop(tag, reply.size());
  }
  OnBack(tag, refused);
}

void Forwarder::OnLost(size_t tag, bool sent) {
  Piece& piece = pieces_[tag];
  if (sent && piece.use.writes) {
    SettleWithError(piece, State::kAnswered,
                    std::string(kUncertain) +
                        (goes_by_leader_ ? "the master that leads" : "the primary") +
                        " was lost before it answered: the write may have happened");
  } else {
    SettleWithError(piece, State::kRefused, kUnreachable);
  }
  OnBack(tag, /*refused=*/true);
}

// A refused write holds its slot against later batches only if a later piece of its own batch has
// been sent, since that piece's effect may be seen meanwhile.
void Forwarder::OnBack(PieceId id, bool refused) {
  Piece& piece = pieces_[id];
  has_refusal_ |= piece.state == State::kRefused;
  if (!goes_by_leader_) {
    terms.goes_alone ? order_.OnBackAlone(terms.uses) : order_.OnBack(piece.use, refused);
    piece.holds_slot = piece.state == State::kRefused && piece.use.writes && id < last_sent_;
    if (piece.holds_slot) order_.Hold(position_, piece.use.slot);
  }
  if (--under_way_ == 0 && stage_ == Stage::kAwaitingReplies) EndAttempt();
}

bool Forwarder::HasRoomFor(size_t more_bytes) {
  const size_t bytes = replies_.size() + more_bytes;
  if (bytes <= std::max(reserved_bytes_, memory_.allowance_bytes())) return true;
  if (!listener_->Reserve(bytes)) return false;
  reserved_bytes_ = bytes;
  return true;
}

// The connection carries other clients too, so it cannot wait for room. The read is sent again when
// there is some, unless it would then see a later write of its own client's.
void Forwarder::Drop(PieceId id, size_t reply_bytes) {
  Piece& piece = pieces_[id];
  const bool may_repeat = std::ranges::none_of(
      std::span(pieces_).subspan(id),
      [&](const Piece& later) { return later.use.slot == piece.use.slot && later.use.writes; });
  SettleWithError(piece, may_repeat ? State::kRefused : State::kAnswered, kNoRoomForReply);
  if (may_repeat) dropped_bytes_ += reply_bytes;
}

void Forwarder::EndAttempt() {
  stage_ = Stage::kPaused;
  if (own_upstream_ != nullptr) order_.Unpark(position_);
  own_upstream_.reset();
  if (!has_refusal_) return End();
  if (std::ranges::none_of(pieces_, &Piece::holds_slot) && std::exchange(is_writing_, false)) {
    order_.SetWriting(position_, false);
  }
  RetryOrEnd();
}

void Forwarder::RetryOrEnd() {
  if (!ClientStillWaits()) return End();
  const Instant now = scheduler_.Now();
  if (dropped_bytes_ > 0 &&
      !HasRoomFor(std::min(dropped_bytes_, SaturatingSub(max_reply_bytes_, replies_.size())))) {
    return scheduler_.At(net::NextLookForRoom(now), [this] { RetryOrEnd(); });
  }
  const bool was_for_room = std::exchange(dropped_bytes_, 0) > 0;
  const Duration waited = now - began_;
  if (HasWriteIn(State::kRefused) &&
      !(IsClearOfResends(waited) && IsClearOfResends(waited + kRetryPause))) {
    scheduler_.At(now + kRetryPause, [this] { RetryOrEnd(); });
  } else if (!ChooseRetries()) {
    End();
  } else if (was_for_room) {
    scheduler_.At(now, [this] { BeginAttempt(); });
  } else {
    order_.Park(position_, *this);
  }
}

void Forwarder::End() {
  for (Piece& piece : pieces_) ReleaseSlot(piece);
  if (std::exchange(is_writing_, false)) order_.SetWriting(position_, false);
  listener_->OnRoundEnd();
}

// Whether to keep trying. A client that hears nothing sends its whole pipeline again, so one with a
// write that must not be repeated is answered before that.
bool Forwarder::ClientStillWaits() {
  const Instant now = scheduler_.Now();
  const auto must_not_repeat = [this](const Piece& piece) {
    return piece.state == State::kAnswered &&
           (piece.effect == Effect::kAccumulates ||
            piece.reply.In(replies_).substr(1).starts_with(kUncertain));
  };
  if (now >= (dropped_bytes_ > 0 ? memory_.EndOfWait(began_) : began_ + terms.patience)) {
    return false;
  }
  if (now >= began_ + kAnswerWithin &&
      (terms.follows_accumulating || std::ranges::any_of(pieces_, must_not_repeat))) {
    return false;
  }
  return now < began_ + kPassingDelay || !listener_->ClientHasGone();
}

bool Forwarder::HasWriteIn(State state) const {
  return std::ranges::any_of(pieces_, [state](const Piece& piece) {
    return piece.state == state && piece.use.writes && !piece.is_final;
  });
}

bool Forwarder::ChooseRetries() {
  std::bitset<kSlotCount> written_later;
  for (auto piece = pieces_.rbegin(); piece != pieces_.rend(); ++piece) {
    if (piece->state == State::kAnswered) {
      if (piece->use.writes) written_later.set(Raw(piece->use.slot));
    } else if (!piece->is_final && !written_later[Raw(piece->use.slot)]) {
      piece->state = State::kToSend;
    } else {
      ReleaseSlot(*piece);
    }
  }
  // A piece that was answered after a retried piece on its slot can only be a read. It is sent
  // again too, to keep the order.
  std::bitset<kSlotCount> retried;
  for (Piece& piece : pieces_) {
    if (piece.state == State::kToSend) retried.set(Raw(piece.use.slot));
    if (piece.state == State::kAnswered && retried[Raw(piece.use.slot)]) {
      piece.state = State::kToSend;
    }
  }
  // The replies that will be replaced must not count toward the limit.
  ByteBuffer old_replies = std::exchange(replies_, {});
  for (Piece& piece : pieces_) {
    if (piece.state != State::kToSend) Settle(piece, piece.state, piece.reply.In(old_replies));
  }
  return retried.any();
}

void Forwarder::Settle(Piece& piece, State state, std::string_view reply) {
  piece.state = state;
  piece.reply = {replies_.size(), reply.size()};
  replies_.Append(reply);
}

void Forwarder::SettleWithError(Piece& piece, State state, std::string_view error) {
  Settle(piece, state, "-" + std::string(error) + "\r\n");
}

}  // namespace thermos::redis
