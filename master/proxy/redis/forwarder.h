// Gets one client's requests to the primaries of their slots, and their replies back.
#pragma once

#include <memory>
#include <set>
#include <string_view>
#include <vector>

#include "common/net/client_memory.h"
#include "common/redis/batch.h"
#include "master/proxy/redis/sequencer.h"

namespace thermos::redis {

// Counts from 0.
using PieceId = size_t;

// A piece is one command or one transaction. Pieces leave in order, and none after one that must
// wait. A piece that surely has not happened is sent again, for a bounded time. These are never
// sent again: a write that may have happened (R8), a piece that would then take effect after a
// later write to its slot, and one that the client may have resent itself.
//
// From Deliver until the round ends it belongs to the sequencer's loop.
class Forwarder final : private Upstream::Caller, private RequestOrder::Sender {
 public:
  // Several failovers' worth.
  static constexpr Duration kPatience = std::chrono::seconds(10);

  enum class Effect : uint8_t { kReads, kOverwrites, kAccumulates };

  // How the pieces go. Clear resets it.
  struct Terms {
    // How long the client had waited for another master, and when no further attempt begins.
    Duration waited{0};
    Duration patience = kPatience;
    // The client's pipeline began before these pieces, with a write that accumulates.
    bool follows_accumulating = false;
    // The pieces go to the master that leads, if that is another one.
    bool prefers_leader = false;
    // There is one piece, which may take long, and so gets a connection of its own. It uses these
    // slots, or all if there are none.
    bool goes_alone = false;
    std::vector<RequestOrder::Use> uses;
    // It has a blocked client's turn, and so waits for nothing on the slot of its first key.
    bool has_turn = false;
    // The scripts that the pieces name by their shas.
    std::vector<std::shared_ptr<const Script>> scripts;
    // The client, if the servers will record the pieces.
    std::shared_ptr<const Origin> origin;
    // If set, it gets each server that a piece is sent to.
    std::set<ServerId>* servers = nullptr;
  };

  static Effect EffectOf(const Invocation& invocation);

  Forwarder(Sequencer& sequencer, const net::ClientMemory& memory, size_t max_reply_bytes)
      : scheduler_(sequencer.scheduler),
        upstreams_(*sequencer.upstreams),
        order_(sequencer.order),
        memory_(memory),
        max_reply_bytes_(max_reply_bytes) {}

  size_t size() const { return pieces_.size(); }

  // `write` gives its ReplyWriter requests, and returns how many. The last one's reply is the
  // piece's.
  template <typename Function>
  void Add(Slot slot, Space database, Effect effect, Function&& write,
           Protocol protocol = Protocol::kResp2) {
    const size_t begin = requests_.size();
    ReplyWriter out(requests_, Protocol::kResp2);
    const size_t request_count = write(out);
    pieces_.push_back({{slot, effect != Effect::kReads},
                       effect,
                       protocol,
                       database,
                       request_count,
                       {begin, out.size()}});
  }

  // Tells `listener` when every piece has its reply.
  void Deliver(RoundListener& listener);

  // Never a MOVED.
  std::string_view reply(PieceId id) const { return pieces_[id].reply.In(replies_); }

  // The requests wait here and in a connection.
  size_t held_bytes() const { return 2 * requests_.size(); }

  void Clear();

  Terms terms;

 private:
  enum class State : uint8_t { kToSend, kUnderWay, kRefused, kAnswered };
  enum class Stage : uint8_t { kPaused, kQueued, kAwaitingReplies };

  struct Range {
    size_t begin = 0;
    size_t size = 0;

    std::string_view In(const ByteBuffer& bytes) const { return bytes.view().substr(begin, size); }
  };

  struct Piece {
    RequestOrder::Use use;
    Effect effect = Effect::kReads;
    Protocol protocol = Protocol::kResp2;  // Of its reply.
    Space database{};
    size_t request_count = 0;
    Range requests;
    Range reply;
    State state = State::kToSend;
    bool is_final = false;  // Not to be sent again.
    bool holds_slot = false;
  };

  void OnReply(size_t tag, std::string_view reply) override;
  void OnLost(size_t tag, bool sent) override;
  void Resume() override;

  void BeginAttempt();
  void SendRemaining();
  // False if the piece has been queued instead of sent or refused.
  bool Send(PieceId id, const ClusterMap* map);
  RequestOrder::When CheckWithTurn() const;
  // Null if it has refused the piece instead.
  const ServerInfo* Route(Piece& piece, const ClusterMap* map);
  void SendAlone(const ServerInfo& primary);
  void TellTiming();
  void Refuse(Piece& piece, std::string_view error, bool is_final);
  void OnBack(PieceId id, bool refused);
  void ReleaseSlot(Piece& piece);
  bool HasRoomFor(size_t more_bytes);
  void Drop(PieceId id, size_t reply_bytes);

  void EndAttempt();
  void RetryOrEnd();
  void End();
  bool ClientStillWaits();
  bool HasWriteIn(State state) const;
  bool ChooseRetries();
  void Settle(Piece& piece, State state, std::string_view reply);
  void SettleWithError(Piece& piece, State state, std::string_view error);

  net::Scheduler& scheduler_;
  Upstreams& upstreams_;
  RequestOrder& order_;
  const net::ClientMemory& memory_;
  const size_t max_reply_bytes_;
  std::vector<Piece> pieces_;
  ByteBuffer requests_;
  ByteBuffer replies_;

  RoundListener* listener_ = nullptr;
  RequestOrder::Position position_ = 0;
  Instant began_;
  Instant look_at_;            // When a queued batch next asks whether its client waits on.
  PieceId last_sent_ = 0;      // In any attempt.
  bool is_writing_ = false;    // As the order has been told.
  size_t reserved_bytes_ = 0;  // For the replies.
  size_t dropped_bytes_ = 0;   // Of the replies that lacked room, and will be fetched again.

  // Of this attempt.
  Stage stage_ = Stage::kPaused;
  PieceId next_ = 0;
  size_t under_way_ = 0;
  bool has_refusal_ = false;
  bool goes_by_leader_ = false;
  std::shared_ptr<Upstream> own_upstream_;
};

}  // namespace thermos::redis
