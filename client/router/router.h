// The logic of a client: routing, batching and retries. It has no sockets, threads or clock of its
// own.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "client/router/pending_call.h"
#include "client/router/routes.h"
#include "client/router/server_queue.h"
#include "common/base/clock.h"
#include "common/base/limits.h"
#include "thermos/v1/admin.pb.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

struct RouterOptions {
  // If there are any, everything goes to one of them, and to the next when that one fails.
  std::vector<std::string> proxies;
  size_t max_pending_operations = size_t{1} << 20;
  size_t max_pending_bytes = 512 * kMiB;
  size_t max_result_bytes = kMaxClientBytes;
  // A batch leaves before the earlier ones are answered only if about this many operations are
  // ready. Fewer wait for more, because a message costs a server as much as dozens of operations
  // do.
  size_t early_batch_operations = 16;
};

// What the owner of a router must do for it.
struct RouterActions {
  struct Open {
    StreamId stream{};
    std::string address;
  };

  std::vector<Open> open;       // Open these, and report OnOpened or OnClosed.
  std::vector<StreamId> close;  // Break these. The router ignores them from now on.
  std::vector<StreamId> wake;   // Call TakeBatch for these, as soon as they can be written to.
  std::vector<FinishedCall> finished;  // Call done(response).
};

// Takes operations, sends each to its server, and retries those that surely did nothing. A write
// whose outcome is unknown is never sent again (R8). Operations on one key keep their order,
// except for reads that allow a backup.
//
// Not thread-safe. After any other call, call TakeActions and carry them out.
class Router {
 public:
  static constexpr Duration kTickInterval = std::chrono::milliseconds(10);
  // Enough to keep client, server and backups busy at once. If the stream breaks, the outcome of
  // the writes in all of them is unknown.
  static constexpr size_t kMaxBatchesUnderWay = 4;

  Router(const RouterOptions& options, const Clock& clock);

  // `done` gets a result for each operation, at the latest a tick after `deadline`. If the batch
  // has skip_recovering, a server's TRY_LATER is passed on and not retried.
  void Submit(v1::BatchRequest batch, Instant deadline,
              std::function<void(v1::BatchResponse&&)> done);

  // The first map fixes the cluster. Ignores a map that is older, malformed or another cluster's.
  void OnMap(const v1::SlotMap& map);
  // Notes why no map has arrived. Operations that time out before the first map report this reason.
  void OnNoMap(std::string_view reason);

  // The server has accepted the stream.
  void OnOpened(StreamId stream);
  // Passes the stream's next batch to `write`, if there is one. The batch counts as sent, and is
  // valid only during that call, which must not call the router. Leaves no actions. Ask again after
  // each write.
  bool TakeBatch(StreamId stream, absl::FunctionRef<void(const v1::BatchRequest&)> write);
  // The answer to the oldest batch that has none.
  void OnResponse(StreamId stream, v1::BatchResponse response);
  // The stream broke, or could not be opened.
  void OnClosed(StreamId stream, std::string_view reason);
  // The server has ended the stream and run nothing unanswered, so even a write may be sent again.
  void OnRefused(StreamId stream, std::string_view reason);

  // Fails the operations that are past their deadlines, and retries those that are due. Call every
  // kTickInterval, unless idle.
  void Tick();
  bool idle() const { return calls_.empty(); }

  // Closes every stream, and fails every call, later ones too.
  void Shutdown();

  RouterActions TakeActions();

 private:
  // These queue operations for sending (router.cc).
  void Enqueue(PendingOperation& operation);
  void Schedule(SlotQueue& slot_queue);
  void Park(SlotQueue& slot_queue);
  void Unpark(Instant due);
  void Reroute(ServerQueue& queue);
  void RerouteAll();
  void OpenOrWake(ServerQueue& queue);
  bool MaySend(const ServerQueue& queue) const;
  bool IsStalled(const ServerQueue& queue) const;
  ServerQueue* FindQueue(StreamId stream);
  void Close(ServerQueue& queue);
  void PruneQueues();

  // These handle operations that were sent, with an answer or without (router_outcomes.cc).
  void HandleResponse(ServerQueue& queue, v1::BatchResponse& response);
  bool NoteRefusal(const PendingOperation& operation, const v1::Error& error);
  void HandleUnanswered(OperationList& sent, const std::string& reason);
  void Requeue(OperationList& to_retry);
  void ScheduleAfterResponse(SlotQueue& slot_queue, const ServerQueue& from);
  void HandleClosed(ServerQueue& queue, std::string_view reason);
  void TakeBackFromStalled(ServerQueue& queue);
  void FailOverdue(PendingOperation& operation);

  const Clock& clock_;
  const size_t early_batch_operations_;
  CallTable calls_;
  Routes routes_;
  std::vector<SlotQueue> slot_queues_;  // By slot.
  std::multimap<Instant, SlotQueue*> parked_;
  std::map<StreamId, ServerQueue*> streams_;
  StreamId last_stream_ = StreamId::kNone;
  std::string no_map_reason_ = "no master has sent a slot map";
  bool shut_down_ = false;
  RouterActions actions_;
};

}  // namespace thermos
