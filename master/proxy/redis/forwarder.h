// Gets one client's requests to the primaries of their slots, and their replies back.
#pragma once

#include <memory>
#include <string_view>
#include <vector>

#include "common/base/result_budget.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// A cacheserver ties a watch to a connection, so the watch has one of its own.
struct ProxyWatch final : Watch {
  std::shared_ptr<Upstream> upstream;  // Null once the watch is lost.
};

// Counts from 0.
using ParcelId = size_t;

// A parcel is one command or one transaction, for one slot. It is sent again, for a bounded time,
// while it surely has not happened. A write that may have happened never is (R8), and neither is
// anything that would then take effect after a later write to its slot, or that the client may have
// sent again itself.
class Courier final : private Upstream::Caller {
 public:
  // Several failovers' worth.
  static constexpr Duration kPatience = std::chrono::seconds(10);

  enum class Effect : uint8_t { kReads, kOverwrites, kAccumulates };

  static Effect EffectOf(const Command& command);

  Courier(Network& network, ResultBudget* budget) : network_(network), charge_(budget) {}

  size_t size() const { return parcels_.size(); }

  // `write` gives its ReplyWriter `request_count` requests. The last one's reply is the parcel's.
  template <typename Function>
  void Add(Slot slot, Effect effect, size_t request_count, Function&& write) {
    const size_t begin = requests_.size();
    ReplyWriter out(requests_, Protocol::kResp2);
    write(out);
    parcels_.push_back({slot, effect, request_count, {begin, out.size()}});
  }

  // The client's pipeline began before these parcels, with a write that accumulates. Until Clear.
  void FollowAccumulating(bool follows) { follows_accumulating_ |= follows; }

  // Tells `listener` when every parcel has its reply. With a `watch`, they take its connection: a
  // watch that has not begun gets one, and any other has a single attempt. No attempt begins after
  // `patience`.
  void Deliver(RoundListener& listener, ProxyWatch* watch, Duration patience);

  Slot slot(ParcelId id) const { return parcels_[id].slot; }
  // In RESP2. Never a MOVED.
  std::string_view reply(ParcelId id) const { return parcels_[id].reply.In(replies_); }
  // The reply is an error, and the parcel had no effect.
  bool refused(ParcelId id) const { return parcels_[id].state == State::kRefused; }

  void Clear();

 private:
  enum class State : uint8_t { kToSend, kUnderWay, kRefused, kAnswered };

  struct Range {
    size_t begin = 0;
    size_t size = 0;

    std::string_view In(const ByteBuffer& bytes) const { return bytes.view().substr(begin, size); }
  };

  struct Parcel {
    Slot slot{};
    Effect effect = Effect::kReads;
    size_t request_count = 0;
    Range requests;
    Range reply;
    State state = State::kToSend;
    bool hopeless = false;  // Not to be sent again.

    bool writes() const { return effect != Effect::kReads; }
  };

  void OnReply(size_t tag, std::string_view reply) override;
  void OnLost(size_t tag, bool sent) override;

  void Attempt();
  // Null if it has refused the parcel instead.
  Upstream* Route(Parcel& parcel, const ClusterMap* map);
  void EndAttempt();
  bool ClientWaitsOn();
  bool ChooseRetries();
  void Settle(Parcel& parcel, State state, std::string_view reply);
  void SettleWithError(Parcel& parcel, State state, std::string_view error);

  Network& network_;
  ResultCharge charge_;
  std::vector<Parcel> parcels_;
  ByteBuffer requests_;
  ByteBuffer replies_;
  RoundListener* listener_ = nullptr;
  ProxyWatch* watch_ = nullptr;
  Instant began_;
  Instant deadline_;
  size_t under_way_ = 0;
  bool follows_accumulating_ = false;
};

}  // namespace thermos::redis
