#include "master/proxy/redis/forwarder.h"

#include <algorithm>
#include <bitset>
#include <string>
#include <utility>

#include "common/base/resend.h"
#include "common/redis/errors.h"
#include "common/redis/codec.h"

namespace thermos::redis {
namespace {

// Adds little to a failover, and spares a recovering server a storm of retries.
constexpr Duration kRetryPause = std::chrono::milliseconds(20);

// Even when the replies are over their limit, a write's own is worth its few bytes.
constexpr size_t kAlwaysKeptBytes = 256;

constexpr std::string_view kUnreachable = "TRYAGAIN the primary of the slot cannot be reached";
constexpr std::string_view kTooManyReplies = "TRYAGAIN too many results are waiting in this master";

}  // namespace

Courier::Effect Courier::EffectOf(const Command& command) {
  if (!command.writes()) return Effect::kReads;
  return command.accumulates() ? Effect::kAccumulates : Effect::kOverwrites;
}

void Courier::Deliver(RoundListener& listener, ProxyWatch* watch, Duration patience) {
  listener_ = &listener;
  watch_ = watch;
  began_ = network_.Now();
  deadline_ = began_ + patience;
  Attempt();
}

void Courier::Clear() {
  ClearForReuse(parcels_);
  requests_.Clear();
  replies_.Clear();
  charge_.Release();
  follows_accumulating_ = false;
}

void Courier::Attempt() {
  const std::shared_ptr<const ClusterMap> map = network_.map();
  for (ParcelId id = 0; id < parcels_.size(); ++id) {
    Parcel& parcel = parcels_[id];
    if (parcel.state != State::kToSend) continue;
    if (Upstream* const upstream = Route(parcel, map.get())) {
      parcel.state = State::kUnderWay;
      ++under_way_;
      upstream->Send(parcel.requests.In(requests_), parcel.request_count, *this, id);
    }
  }
  if (under_way_ == 0) EndAttempt();
}

Upstream* Courier::Route(Parcel& parcel, const ClusterMap* map) {
  const auto refuse = [&](std::string_view error, bool hopeless) {
    SettleWithError(parcel, State::kRefused, error);
    parcel.hopeless = hopeless;
    return nullptr;
  };
  if (watch_ != nullptr && watch_->bytes > 0) {
    Upstream* const upstream = watch_->upstream.get();
    parcel.hopeless = true;
    return upstream == nullptr || upstream->broken() ? refuse(kUnreachable, true) : upstream;
  }
  if (map == nullptr) return refuse(kNotFormed, true);
  const PartitionId partition = map->PartitionOf(parcel.slot);
  if (map->group(partition).stopped) {
    return refuse("CLUSTERDOWN too many servers of the slot have failed: see kvctl status", true);
  }
  const ServerInfo& primary = *map->FindServer(map->primary(partition).server);
  if (primary.resp_address.empty()) return refuse(kNoRedisPort, true);
  if (!primary.alive) return refuse(kUnreachable, false);
  if (watch_ == nullptr) return &network_.Shared(primary);
  watch_->upstream = network_.Borrow(primary);
  return watch_->upstream.get();
}

void Courier::OnReply(size_t tag, std::string_view reply) {
  Parcel& parcel = parcels_[tag];
  if (reply.starts_with("-MOVED ")) {
    // The master's own map is the newest there is, so the server is the one that must catch up.
    SettleWithError(parcel, State::kRefused, "TRYAGAIN the slot is changing hands");
  } else if (AsksToBeSentAgain(reply)) {
    Settle(parcel, State::kRefused, reply);
  } else if (reply.size() > kAlwaysKeptBytes && replies_.size() + reply.size() > kMaxReplyBytes) {
    SettleWithError(parcel, State::kAnswered, kReplyTooLarge);
  } else if (reply.size() > kAlwaysKeptBytes && !parcel.writes() && charge_.OthersHoldTheBudget()) {
    // Not sent again from here: the couriers would wait for each other, and keep what they hold.
    SettleWithError(parcel, State::kAnswered, kTooManyReplies);
  } else {
    Settle(parcel, State::kAnswered, reply);
    charge_.RaiseTo(replies_.size());
  }
  if (--under_way_ == 0) EndAttempt();
}

void Courier::OnLost(size_t tag, bool sent) {
  Parcel& parcel = parcels_[tag];
  if (sent && parcel.writes()) {
    SettleWithError(parcel, State::kAnswered,
                    std::string(kUncertain) +
                        "the primary was lost before it answered: the write may have happened");
  } else {
    SettleWithError(parcel, State::kRefused, kUnreachable);
  }
  if (--under_way_ == 0) EndAttempt();
}

void Courier::EndAttempt() {
  const auto refused = [](const Parcel& parcel) { return parcel.state == State::kRefused; };
  if (std::ranges::none_of(parcels_, refused) || !ClientWaitsOn()) return listener_->OnRoundEnd();
  const Duration waited = network_.Now() - began_;
  const bool writes = std::ranges::any_of(parcels_, [&](const Parcel& parcel) {
    return refused(parcel) && parcel.writes() && !parcel.hopeless;
  });
  if (writes && !(IsClearOfResends(waited) && IsClearOfResends(waited + kRetryPause))) {
    network_.After(kRetryPause, [this] { EndAttempt(); });
  } else if (ChooseRetries()) {
    network_.After(kRetryPause, [this] { Attempt(); });
  } else {
    listener_->OnRoundEnd();
  }
}

// A client that hears nothing sends its whole pipeline again.
bool Courier::ClientWaitsOn() {
  const Instant now = network_.Now();
  const auto must_not_repeat = [this](const Parcel& parcel) {
    return parcel.state == State::kAnswered &&
           (parcel.effect == Effect::kAccumulates ||
            parcel.reply.In(replies_).substr(1).starts_with(kUncertain));
  };
  if (now >= deadline_) return false;
  if (now >= began_ + kAnswerWithin &&
      (follows_accumulating_ || std::ranges::any_of(parcels_, must_not_repeat))) {
    return false;
  }
  return now < began_ + kPassingDelay || !listener_->ClientHasGone();
}

bool Courier::ChooseRetries() {
  std::bitset<kSlotCount> written_later;
  for (auto parcel = parcels_.rbegin(); parcel != parcels_.rend(); ++parcel) {
    if (parcel->state == State::kAnswered) {
      if (parcel->writes()) written_later.set(Raw(parcel->slot));
    } else if (!parcel->hopeless && !written_later[Raw(parcel->slot)]) {
      parcel->state = State::kToSend;
    }
  }
  // What was answered after a parcel that goes again can only be a read, and must follow it anew.
  std::bitset<kSlotCount> retried;
  for (Parcel& parcel : parcels_) {
    if (parcel.state == State::kToSend) retried.set(Raw(parcel.slot));
    if (parcel.state == State::kAnswered && retried[Raw(parcel.slot)]) {
      parcel.state = State::kToSend;
    }
  }
  // The replies that will be replaced must not count toward the limit.
  ByteBuffer old_replies = std::exchange(replies_, {});
  for (Parcel& parcel : parcels_) {
    if (parcel.state != State::kToSend) Settle(parcel, parcel.state, parcel.reply.In(old_replies));
  }
  return retried.any();
}

void Courier::Settle(Parcel& parcel, State state, std::string_view reply) {
  parcel.state = state;
  parcel.reply = {replies_.size(), reply.size()};
  replies_.Append(reply);
}

void Courier::SettleWithError(Parcel& parcel, State state, std::string_view error) {
  Settle(parcel, state, "-" + std::string(error) + "\r\n");
}

}  // namespace thermos::redis
