// Sends a client's calls of Kv.Execute, and retries them.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "client/channel/channel.h"
#include "common/base/ids.h"
#include "thermos/client.h"
#include "thermos/v1/admin.pb.h"

namespace thermos {

// A call is sent again only if it surely has not run (R8). Thread-safe. Stop the StreamThread
// before destroying this.
class ExecuteSender {
 public:
  using Done = Client::Callback<v1::ExecuteResponse>;

  ExecuteSender(const ClientOptions& options, const security::Identity& identity,
                rpc::StreamThread& thread);

  // `done` runs on the stream's thread or in Tick or Close, never in this call.
  void Submit(v1::ExecuteRequest request, Instant deadline, Done done);
  void OnMap(const v1::SlotMap& map);
  // Fails the calls that are past their deadlines, and retries those that are due. Call every few
  // milliseconds. Returns whether any call has ended.
  bool Tick();
  // Marks every call to fail, including later ones. Stop the StreamThread next, and then call Tick,
  // which runs their callbacks.
  void Close();

 private:
  class Attempt;
  struct PendingExecute {
    v1::ExecuteRequest request;
    size_t bytes = 0;
    Instant deadline;
    Done done;
    Slot slot{};           // Probably that of its first key.
    std::string moved_to;  // Where a server has said to send it.
    Instant retry_at;
    Duration pause{0};
    absl::Status failure;  // Of the last attempt.
    bool is_refused = false;
    std::shared_ptr<Attempt> attempt;
  };

  void Start(uint64_t id, std::unique_lock<std::mutex>& lock);
  std::string AddressFor(PendingExecute& call) const;
  // `may_retry` says that the commands surely have not run.
  void OnAttemptEnded(uint64_t id, absl::StatusOr<v1::ExecuteResponse> outcome, bool may_retry,
                      std::string moved_to);

  const ClientOptions options_;
  const security::Identity& identity_;
  rpc::StreamThread& thread_;

  std::mutex mutex_;
  v1::SlotMap map_;
  size_t master_ = 0;  // The one in use, in proxy mode.
  std::map<std::string, rpc::Channel> channels_;
  std::map<uint64_t, PendingExecute> calls_;
  uint64_t last_id_ = 0;
  size_t pending_bytes_ = 0;
  bool closed_ = false;
};

}  // namespace thermos
