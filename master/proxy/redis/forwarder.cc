#include "master/proxy/redis/forwarder.h"

#include <algorithm>
#include <bitset>
#include <string>
#include <utility>

#include "common/base/resend.h"
#include "common/base/saturating.h"
#include "common/redis/codec.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

// Adds little to a failover, and spares a recovering server a storm of retries.
constexpr Duration kRetryPause = std::chrono::milliseconds(20);

// Even when the replies are over their limit, a write's own is worth its few bytes.
constexpr size_t kAlwaysKeptBytes = 256;

constexpr std::string_view kUnreachable = "TRYAGAIN the primary of the slot cannot be reached";

}  // namespace

Forwarder::Effect Forwarder::EffectOf(const Command& command) {
  if (!command.writes()) return Effect::kReads;
  return command.accumulates() ? Effect::kAccumulates : Effect::kOverwrites;
}

void Forwarder::Deliver(RoundListener& listener, ProxyWatch* watch, Duration patience) {
  listener_ = &listener;
  watch_ = watch;
  began_ = network_.Now();
  deadline_ = began_ + patience;
  Attempt();
}

void Forwarder::Clear() {
  ClearForReuse(pieces_);
  requests_.Clear();
  replies_.Clear();
  reserved_bytes_ = dropped_bytes_ = 0;
  own_upstreams_.reset();
  follows_accumulating_ = false;
}

void Forwarder::Attempt() {
  const std::shared_ptr<const ClusterMap> map = network_.map();
  for (PieceId id = 0; id < pieces_.size(); ++id) {
    Piece& piece = pieces_[id];
    if (piece.state != State::kToSend) continue;
    if (Upstream* const upstream = Route(piece, map.get())) {
      piece.state = State::kUnderWay;
      ++under_way_;
      upstream->Send(piece.requests.In(requests_), piece.request_count, *this, id);
    }
  }
  if (under_way_ == 0) EndAttempt();
}

Upstream* Forwarder::Route(Piece& piece, const ClusterMap* map) {
  const auto refuse = [&](std::string_view error, bool hopeless) {
    SettleWithError(piece, State::kRefused, error);
    piece.hopeless = hopeless;
    return nullptr;
  };
  if (watch_ != nullptr && watch_->bytes > 0) {
    Upstream* const upstream = watch_->upstream.get();
    piece.hopeless = true;
    return upstream == nullptr || upstream->broken() ? refuse(kUnreachable, true) : upstream;
  }
  if (map == nullptr) return refuse(kNotFormed, true);
  const PartitionId partition = map->PartitionOf(piece.slot);
  if (map->group(partition).stopped) {
    return refuse("CLUSTERDOWN too many servers of the slot have failed: see kvctl status", true);
  }
  const ServerInfo& primary = *map->FindServer(map->primary(partition).server);
  if (primary.resp_address.empty()) return refuse(kNoRedisPort, true);
  if (!primary.alive) return refuse(kUnreachable, false);
  if (own_upstreams_) {
    std::shared_ptr<Upstream>& own = (*own_upstreams_)[primary.id];
    if (own == nullptr || own->broken()) own = network_.Borrow(primary);
    return own.get();
  }
  if (watch_ == nullptr) return &network_.Shared(primary);
  watch_->upstream = network_.Borrow(primary);
  return watch_->upstream.get();
}

void Forwarder::OnReply(size_t tag, std::string_view reply) {
  Piece& piece = pieces_[tag];
  if (reply.starts_with("-MOVED ")) {
    // The master's own map is the newest there is, so the server is the one that must catch up.
    SettleWithError(piece, State::kRefused, "TRYAGAIN the slot is changing hands");
  } else if (AsksToBeSentAgain(reply)) {
    Settle(piece, State::kRefused, reply);
  } else if (reply.size() > kAlwaysKeptBytes && replies_.size() + reply.size() > max_reply_bytes_) {
    ByteBuffer error;
    ReplyWriter(error, Protocol::kResp2, max_reply_bytes_).TooLarge();
    Settle(piece, State::kAnswered, error.view());
  } else if (reply.size() <= kAlwaysKeptBytes || HasRoomFor(reply.size()) || piece.writes()) {
    Settle(piece, State::kAnswered, reply);
  } else {
    Drop(tag, reply.size());
  }
  if (--under_way_ == 0) EndAttempt();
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
  const bool may_repeat =
      watch_ == nullptr &&
      std::ranges::none_of(std::span(pieces_).subspan(id), [&](const Piece& later) {
        return later.slot == piece.slot && later.writes();
      });
  SettleWithError(piece, may_repeat ? State::kRefused : State::kAnswered, kNoRoomForReply);
  if (may_repeat) dropped_bytes_ += reply_bytes;
}

void Forwarder::OnLost(size_t tag, bool sent) {
  Piece& piece = pieces_[tag];
  if (sent && piece.writes()) {
    SettleWithError(piece, State::kAnswered,
                    std::string(kUncertain) +
                        "the primary was lost before it answered: the write may have happened");
  } else {
    SettleWithError(piece, State::kRefused, kUnreachable);
  }
  if (--under_way_ == 0) EndAttempt();
}

void Forwarder::EndAttempt() {
  const auto refused = [](const Piece& piece) { return piece.state == State::kRefused; };
  if (std::ranges::none_of(pieces_, refused) || !ClientWaitsOn()) return listener_->OnRoundEnd();
  const Instant now = network_.Now();
  if (dropped_bytes_ > 0 &&
      !HasRoomFor(std::min(dropped_bytes_, SaturatingSub(max_reply_bytes_, replies_.size())))) {
    return network_.After(net::NextLookForRoom(now) - now, [this] { EndAttempt(); });
  }
  const Duration pause = std::exchange(dropped_bytes_, 0) > 0 ? Duration::zero() : kRetryPause;
  const Duration waited = now - began_;
  const bool writes = std::ranges::any_of(pieces_, [&](const Piece& piece) {
    return refused(piece) && piece.writes() && !piece.hopeless;
  });
  if (writes && !(IsClearOfResends(waited) && IsClearOfResends(waited + kRetryPause))) {
    network_.After(kRetryPause, [this] { EndAttempt(); });
  } else if (ChooseRetries()) {
    network_.After(pause, [this] { Attempt(); });
  } else {
    listener_->OnRoundEnd();
  }
}

// A client that hears nothing sends its whole pipeline again.
bool Forwarder::ClientWaitsOn() {
  const Instant now = network_.Now();
  const auto must_not_repeat = [this](const Piece& piece) {
    return piece.state == State::kAnswered &&
           (piece.effect == Effect::kAccumulates ||
            piece.reply.In(replies_).substr(1).starts_with(kUncertain));
  };
  if (now >= (dropped_bytes_ > 0 ? memory_.EndOfWait(began_) : deadline_)) return false;
  if (now >= began_ + kAnswerWithin &&
      (follows_accumulating_ || std::ranges::any_of(pieces_, must_not_repeat))) {
    return false;
  }
  return now < began_ + kPassingDelay || !listener_->ClientHasGone();
}

bool Forwarder::ChooseRetries() {
  std::bitset<kSlotCount> written_later;
  for (auto piece = pieces_.rbegin(); piece != pieces_.rend(); ++piece) {
    if (piece->state == State::kAnswered) {
      if (piece->writes()) written_later.set(Raw(piece->slot));
    } else if (!piece->hopeless && !written_later[Raw(piece->slot)]) {
      piece->state = State::kToSend;
    }
  }
  // What was answered after a piece that goes again can only be a read, and must follow it anew.
  std::bitset<kSlotCount> retried;
  for (Piece& piece : pieces_) {
    if (piece.state == State::kToSend) retried.set(Raw(piece.slot));
    if (piece.state == State::kAnswered && retried[Raw(piece.slot)]) {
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
