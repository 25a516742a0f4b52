// One client's socket.
#pragma once

#include <atomic>
#include <memory>
#include <string>

#include "common/redis/pipeline.h"
#include "common/resp_server/socket.h"
#include "common/resp_server/worker.h"

namespace thermos::redis {

// Reads once, runs a round on what came, and writes once. It reads nothing while a round is under
// way, so a client that sends faster than it is served is held back by TCP. A peer's log stands
// for many clients, so it is read on until the socket is empty, within a limit.
class Connection final : public std::enable_shared_from_this<Connection>, private RoundListener {
 public:
  // The socket has entered the port's lobby, if there is one. `number` is as for the Crew.
  Connection(Worker& worker, size_t number, Socket socket);

  // On each worker that adopts it.
  void Start();
  // The connection ends at once, or with the round that is under way.
  void Close();
  // The connection ends as soon as its client is between requests and outside any transaction.
  void Drain();
  // Reads and serves what has arrived. For the worker, if it has postponed that.
  void TakeInput();

 private:
  void OnRoundEnd() override;
  bool ClientHasGone() override;

  // Does what can be done now, and waits for what is needed next.
  void Advance();
  void RunRound();
  void FinishRound();
  // If it belongs to another worker, and nothing ties it to this one. Says whether it has left.
  bool MoveHome();
  void AwaitInput();
  void OnReadable();
  bool InputWasAbandoned(Instant now);
  // Only when all whole requests have run, so that nothing views the input.
  void ReadRequests();
  void AwaitRoomToSend();
  void OnWritable();
  // Lets a client that has logged in out of the lobby, and ends one that sends much without.
  void CheckLogin();
  void LeaveLobby();
  void EndIfBetweenRequests();
  void SayGoodbye();
  // Closes the connection after the stall time-out, unless `deadline_` is reset first.
  void StartDeadline();
  // Publishes what the connection holds. False if that is more than the port can afford.
  bool Account();
  bool IsBackedUp() const;
  void OnDeadline();

  Worker* worker_;
  const size_t number_;
  Socket socket_;
  Session session_;
  std::unique_ptr<Pipeline> pipeline_;
  std::string carried_input_;  // The start of a request, during a move.
  SendQueue unsent_;
  std::unique_ptr<asio::steady_timer> deadline_;
  int deadline_waits_ = 0;  // Handlers that have yet to run, cancelled ones too.
  size_t held_bytes_ = 0;
  size_t waiting_bytes_ = 0;       // The input of the round under way, beyond `held_bytes_`.
  size_t bytes_left_in_turn_ = 0;  // 0 by the time that it awaits input.
  size_t stranger_bytes_ = 0;      // Received since it was last seen to be logged in.

  std::atomic<bool> client_gone_ = false;  // The round has been told so.
  bool in_lobby_;
  bool in_round_ = false;
  bool starting_round_ = false;  // Inside Pipeline::StartRound.
  bool resuming_ = false;        // A call of Advance is posted.
  bool awaiting_input_ = false;  // Or postponed.
  bool awaiting_room_ = false;
  bool draining_ = false;
  bool input_ended_ = false;
  bool output_ended_ = false;
  bool closed_ = false;
};

}  // namespace thermos::redis
