// Gets one client's requests to the primaries of their slots, and their replies back.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "common/net/client_memory.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/upstream.h"

namespace thermos::redis {

// A cacheserver ties a watch to a connection, so the watch has one of its own.
struct ProxyWatch final : Watch {
  std::shared_ptr<Upstream> upstream;  // Null once the watch is lost.
};

// Counts from 0.
using PieceId = size_t;

// A piece is one command or one transaction, for one slot. It is sent again, for a bounded time,
// while it surely has not happened. A write that may have happened never is (R8), and neither is
// anything that would then take effect after a later write to its slot, or that the client may have
// sent again itself.
class Forwarder final : private Upstream::Caller {
 public:
  // Several failovers' worth.
  static constexpr Duration kPatience = std::chrono::seconds(10);

  enum class Effect : uint8_t { kReads, kOverwrites, kAccumulates };

  static Effect EffectOf(const Command& command);

  Forwarder(Network& network, const net::ClientMemory& memory, size_t max_reply_bytes)
      : network_(network), memory_(memory), max_reply_bytes_(max_reply_bytes) {}

  size_t size() const { return pieces_.size(); }

  // `write` gives its ReplyWriter `request_count` requests. The last one's reply is the piece's.
  template <typename Function>
  void Add(Slot slot, Effect effect, size_t request_count, Function&& write) {
    const size_t begin = requests_.size();
    ReplyWriter out(requests_, Protocol::kResp2);
    write(out);
    pieces_.push_back({slot, effect, request_count, {begin, out.size()}});
  }

  // The client's pipeline began before these pieces, with a write that accumulates. Until Clear.
  void FollowAccumulating(bool follows) { follows_accumulating_ |= follows; }

  // These pieces may take long, so they get connections of their own. Until Clear.
  void HoldUpNobody() {
    if (!own_upstreams_) own_upstreams_.emplace();
  }

  // Tells `listener` when every piece has its reply. With a `watch`, they take its connection: a
  // watch that has not begun gets one, and any other has a single attempt. No attempt begins after
  // `patience`.
  void Deliver(RoundListener& listener, ProxyWatch* watch, Duration patience);

  Slot slot(PieceId id) const { return pieces_[id].slot; }
  // In RESP2. Never a MOVED.
  std::string_view reply(PieceId id) const { return pieces_[id].reply.In(replies_); }
  // The reply is an error, and the piece had no effect.
  bool refused(PieceId id) const { return pieces_[id].state == State::kRefused; }

  // The requests wait here and in a connection.
  size_t held_bytes() const { return 2 * requests_.size(); }

  void Clear();

 private:
  enum class State : uint8_t { kToSend, kUnderWay, kRefused, kAnswered };

  struct Range {
    size_t begin = 0;
    size_t size = 0;

    std::string_view In(const ByteBuffer& bytes) const { return bytes.view().substr(begin, size); }
  };

  struct Piece {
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

  bool HasRoomFor(size_t more_bytes);
  void Drop(PieceId id, size_t reply_bytes);
  void Attempt();
  // Null if it has refused the piece instead.
  Upstream* Route(Piece& piece, const ClusterMap* map);
  void EndAttempt();
  bool ClientWaitsOn();
  bool ChooseRetries();
  void Settle(Piece& piece, State state, std::string_view reply);
  void SettleWithError(Piece& piece, State state, std::string_view error);

  Network& network_;
  const net::ClientMemory& memory_;
  const size_t max_reply_bytes_;
  std::vector<Piece> pieces_;
  ByteBuffer requests_;
  ByteBuffer replies_;
  RoundListener* listener_ = nullptr;
  ProxyWatch* watch_ = nullptr;
  Instant began_;
  Instant deadline_;
  size_t under_way_ = 0;
  size_t reserved_bytes_ = 0;  // For the replies.
  size_t dropped_bytes_ = 0;   // Of those that lacked room, and will be fetched again.
  std::optional<std::map<ServerId, std::shared_ptr<Upstream>>> own_upstreams_;
  bool follows_accumulating_ = false;
};

}  // namespace thermos::redis
