// The clients of a Redis port, without sockets or threads.
#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/net/client_memory.h"
#include "common/net/stream.h"
#include "common/redis/pipeline.h"

namespace thermos::redis {

class Connection;

// The connections of one loop, and what they share. Only that loop may use it. Destroying it ends
// them at once, so the backend must never finish a round afterwards.
class ConnectionSet {
 public:
  ConnectionSet(Port& port, net::Scheduler& scheduler, std::unique_ptr<Backend> backend);
  ~ConnectionSet();

  // The addresses are for CLIENT LIST.
  void Add(std::unique_ptr<net::Stream> stream, std::string address, std::string local_address);
  // Each ends as soon as its client is between requests and outside any transaction, or is
  // blocked.
  void DrainAll();

 private:
  friend class Connection;

  Port& port_;
  net::Scheduler& scheduler_;
  const std::unique_ptr<Backend> backend_;
  // A connection has a pipeline only while it has requests.
  std::vector<std::unique_ptr<Pipeline>> spare_pipelines_;
  // By number and not by address, so that the simulator sees them end in the same order each time.
  std::map<uint64_t, std::unique_ptr<Connection>> connections_;
  uint64_t last_number_ = 0;
};

// Reads once, runs a round on what came, and writes once. It reads nothing while a round is under
// way, so a client that sends faster than it is served is held back by TCP.
class Connection final : private RoundListener {
 public:
  Connection(ConnectionSet& set, std::unique_ptr<net::Stream> stream, std::string address,
             std::string local_address);
  ~Connection();

  // Does what can be done now, and arranges to be called again.
  void Advance();
  void Drain();

 private:
  void OnRoundEnd() override;
  bool Reserve(size_t bytes) override;
  void LendRound() override;
  bool ClientHasGone() override;

  void Push(std::string_view pushes);
  void SendPushes();
  void Serve();
  void ReleasePipeline();
  // These return false if the connection must wait.
  bool HasRoomForReplies();
  bool Read();
  bool AwaitRoom(size_t more_bytes);
  void WakeBy(Instant due);
  void RunRound();
  void SendReplies();
  void AdvanceSoon();
  // Sends `error`, and runs nothing more.
  void Refuse(std::string_view error);

  void CheckLogin();
  void EndIfBetweenRequests();
  void CloseGracefully();
  size_t SessionBytes() const;
  size_t HeldBytes() const;
  void Account();
  void CheckStall();
  void Close();
  // Replies are dropped once the client takes none, but what it has sent still runs.
  size_t unsent_bytes() const { return stream_->failure().ok() ? stream_->unsent_bytes() : 0; }

  ConnectionSet& set_;
  const uint64_t number_ = ++set_.last_number_;
  std::unique_ptr<net::Stream> stream_;
  Session session_;
  std::unique_ptr<Pipeline> pipeline_;
  ByteBuffer pushes_;  // They leave together, at the end of the turn.
  net::ClientCharge charge_;
  size_t reserved_bytes_ = 0;  // For the replies of this round.
  // Set while another thread may change `charge_`. It is what the connection held when that began,
  // without the room for replies.
  std::optional<size_t> lent_bytes_;
  size_t backlog_limit_;  // No round starts while this much is unsent.
  size_t bytes_before_login_ = 0;

  // For waits: for room, and for a client that neither sends nor reads.
  std::optional<net::Timer> timer_;
  Instant moved_at_;
  size_t unsent_before_ = 0;

  std::atomic<bool> client_gone_ = false;  // The round has been told so.
  bool in_round_ = false;
  bool round_ended_ = false;  // Its replies have yet to be sent.
  bool advance_is_due_ = false;
  bool advancing_ = false;
  bool draining_ = false;
  bool input_ended_ = false;
  bool output_ended_ = false;
  bool has_subscribed_ = false;
  bool is_dropped_ = false;  // The connection ends without sending what is left.
  bool closed_ = false;
};

}  // namespace thermos::redis
