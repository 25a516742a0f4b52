// Gives a Router its real streams, clock and threads.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <vector>

#include "client/channel/client_stream.h"
#include "client/library/execute_sender.h"
#include "client/library/map_watcher.h"
#include "client/router/router.h"
#include "common/process/ticker.h"
#include "thermos/client.h"

namespace thermos {

// The time at which `timeout` ends if it starts now.
Instant DeadlineAfter(Duration timeout);

// Thread-safe.
class Client::Session {
 public:
  Session(const ClientOptions& options, security::Identity identity, size_t max_result_bytes);

  void Submit(v1::BatchRequest batch, Timeout timeout, BatchCallback done);
  void Execute(v1::ExecuteRequest request, Timeout timeout, ExecuteSender::Done done);
  void OnMap(const v1::SlotMap& map);

  // Fails every call, later ones too, and returns when no callback runs.
  void Close();

  // Whether this thread is running a callback of this session.
  bool InCallback() const;

 private:
  class PipelineStream;

  // Calls the router under the lock, and then carries out its actions.
  void Drive(absl::FunctionRef<void(Router&)> call);
  void CallBack(std::vector<FinishedCall> calls);
  void RunCallbacks(absl::FunctionRef<void()> run);
  // Runs the callbacks of `refused_`. Returns false if there were none.
  bool CallBackRefused();
  // Opens, closes and wakes the streams that `actions` name. Releases the lock.
  void Perform(RouterActions& actions, std::unique_lock<std::mutex>& lock);

  const Duration default_timeout_;
  const security::Identity identity_;

  std::mutex mutex_;
  Router router_;
  std::map<StreamId, std::shared_ptr<PipelineStream>> pipelines_;
  std::vector<FinishedCall> refused_;  // Made by callbacks, and refused at once.

  // One thread is enough, because callers write their batches themselves when a stream is free.
  rpc::StreamThread stream_thread_{"thermos-client"};
  ExecuteSender execute_sender_;
  std::optional<MapWatcher> watcher_;  // In router mode.
  std::optional<Ticker> ticker_;
};

}  // namespace thermos
