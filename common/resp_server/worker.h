// One thread of a Redis port, and what its connections share.
#pragma once

#include <asio/io_context.hpp>
#include <asio/steady_timer.hpp>
#include <atomic>
#include <deque>
#include <memory>
#include <optional>
#include <thread>
#include <unordered_map>
#include <vector>

#include "common/resp/pipeline.h"
#include "common/resp_server/pause_detector.h"
#include "common/resp_server/server.h"
#include "common/security/certificates.h"
#include "common/security/lobby.h"

namespace thermos::resp {

class Connection;
class Crew;

// What all threads of a port share.
struct PortState {
  PortState(PortInfo info, const ConnectionLimits& limits)
      : port(info, SystemClock()), limits(limits) {}

  bool IsFullOfRequests() const { return waiting_bytes >= limits.max_waiting_bytes(); }

  Port port;
  const ConnectionLimits limits;
  security::CertificateSource certificates;  // Null for plaintext.
  std::optional<security::Lobby> lobby;      // If the port has tokens.
  std::atomic<size_t> sockets = 0;
  std::atomic<size_t> ended_sockets = 0;  // Those of `sockets` that have sent their last byte.
  std::atomic<bool> draining = false;
  PauseDetector pauses;
  std::atomic<size_t> held_bytes = 0;
  std::atomic<size_t> waiting_bytes = 0;
};

// Only its own thread may call it, but for the first group of functions.
class Worker {
 public:
  Worker(PortState& state, Crew& crew, const Server::BackendFactory& make_backend);
  // Closes the connections and waits until they have ended. Call once, before the destructor.
  void Stop();
  // What its thread has used. Not after Stop.
  Duration CpuTime();
  asio::io_context& io() { return io_; }
  PortState& state() { return state_; }
  Crew& crew() { return crew_; }

  // Keeps a connection until it has ended, or moved on.
  void Adopt(const std::shared_ptr<Connection>& connection);
  void Forget(Connection& connection);
  void EndIdleConnections();

  // If the port is full of requests, or others wait for it not to be, says so and has the
  // connection read later, in its turn.
  bool Postpone(Connection& connection);

  // A connection has a pipeline only while it has requests. What it gives back must be empty.
  std::unique_ptr<Pipeline> TakePipeline();
  Pipeline& NextPipeline();  // The one that would be taken.
  void GiveBack(std::unique_ptr<Pipeline> pipeline);

 private:
  void CloseAll();
  void ResumeLater();

  PortState& state_;
  Crew& crew_;
  asio::io_context io_{1};
  std::unique_ptr<Backend> backend_;
  std::vector<std::unique_ptr<Pipeline>> spare_pipelines_;
  std::unordered_map<Connection*, std::shared_ptr<Connection>> connections_;
  std::deque<std::shared_ptr<Connection>> postponed_;
  asio::steady_timer resume_timer_{io_};  // Runs while any are postponed.
  bool stopping_ = false;
  std::thread thread_;
};

}  // namespace thermos::resp
