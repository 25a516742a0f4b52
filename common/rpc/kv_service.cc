#include "common/rpc/kv_service.h"

#include <algorithm>
#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <thread>
#include <utility>
#include <vector>

#include "common/kv/operation.h"
#include "common/rpc/unread_replies.h"

namespace thermos::rpc {
namespace {

// For Pipeline, and for calls with a later deadline or none. Outlasts a failover several times.
constexpr Duration kLongestPatience = std::chrono::seconds(10);
// Time for the answer to reach the caller, who then knows more than that the deadline has passed.
constexpr Duration kReplyMargin = std::chrono::milliseconds(100);

// What a batch takes beyond its keys and values, while it waits: gRPC's call, and the results.
constexpr size_t kBytesPerBatch = 16 * kKiB;
constexpr size_t kBytesPerOperation = 256;

// A smaller reply takes less than gRPC's call does, and is not counted.
constexpr size_t kLeastCountedReply = 16 * kKiB;
constexpr Duration kTimeToRead = std::chrono::seconds(2);

// Long enough for calls that clients sent before they heard of a drain, and for small replies.
constexpr Duration kQuietTime = std::chrono::milliseconds(100);

using Unread = std::shared_ptr<UnreadReplies>;

class Pipeline;

// The work of one Kv service.
struct KvActivity {
  std::atomic<size_t> held_bytes = 0;
  std::atomic<uint64_t> answered_batches = 0;
  std::atomic<bool> draining = false;
  std::mutex mutex;
  std::set<std::shared_ptr<Pipeline>> pipelines;
};

// `call` is a UnaryCall or a stream.
template <typename Call>
UnreadReplies::Ticket Count(UnreadReplies& unread, const google::protobuf::MessageLite& reply,
                            const std::shared_ptr<Call>& call) {
  const size_t bytes = reply.ByteSizeLong();
  if (bytes < kLeastCountedReply) return nullptr;
  return unread.Add(bytes, [weak = std::weak_ptr(call)] {
    if (const auto alive = weak.lock()) alive->Cancel();
  });
}

void ReplyWith(const google::protobuf::MessageLite& reply, const std::shared_ptr<UnaryCall>& call,
               UnreadReplies& unread) {
  call->KeepUntilSent(Count(unread, reply, call));
  call->Reply(reply);
}

Duration PatienceOf(const UnaryCall& call) {
  const Duration left = call.TimeLeft();
  return std::min(kLongestPatience, left - std::min(left / 4, kReplyMargin));
}

void FailWith(const v1::Error& error, UnaryCall& call) {
  call.AddTrailer("thermos-error", v1::Error::Code_Name(error.code()));
  if (!error.moved_to().empty()) call.AddTrailer("thermos-moved-to", error.moved_to());
  call.Fail(StatusOf(error));
}

// Serves a method as a batch of one, in which `request_of` and `response_of` are its fields.
template <typename Request, typename Response>
void AddSingle(Server& server, const KvBackend& backend, const Unread& unread, const char* path,
               Request* (v1::Operation::*request_of)(),
               const Response& (v1::Result::*response_of)() const) {
  const auto handler = [=](Request&& request, const std::shared_ptr<UnaryCall>& call) {
    v1::BatchRequest batch;
    *(batch.add_operations()->*request_of)() = std::move(request);
    backend(std::move(batch), PatienceOf(*call), [=](v1::BatchResponse&& response) {
      const v1::Result& result = response.results(0);
      result.has_error() ? FailWith(result.error(), *call)
                         : ReplyWith((result.*response_of)(), call, *unread);
    });
  };
  server.AddDeferredUnary(Method<Request, Response>{path}, handler);
}

// Gives `backend` only the reads of each batch, and refuses the writes.
KvBackend ReadsOnly(KvBackend backend) {
  return [backend = std::move(backend)](v1::BatchRequest&& batch, Duration patience,
                                        std::function<void(v1::BatchResponse&&)> done) {
    auto& operations = *batch.mutable_operations();
    if (std::ranges::none_of(operations, IsWrite)) {
      return backend(std::move(batch), patience, std::move(done));
    }
    const int count = operations.size();
    std::vector<int> read_positions;
    for (int i = 0; i < count; ++i) {
      if (IsWrite(operations[i])) continue;
      operations.SwapElements(i, static_cast<int>(read_positions.size()));
      read_positions.push_back(i);
    }
    const int reads = static_cast<int>(read_positions.size());
    operations.DeleteSubrange(reads, count - reads);

    auto answer = [count, read_positions, done = std::move(done)](v1::BatchResponse&& of_reads) {
      v1::BatchResponse response = ErrorResponse(
          count, v1::Error::PERMISSION_DENIED,
          security::ExplainDenial("a write", security::Role::kWrite, security::Role::kRead));
      for (int i = 0; i < of_reads.results_size(); ++i) {
        response.mutable_results(read_positions[i])->Swap(of_reads.mutable_results(i));
      }
      done(std::move(response));
    };
    reads == 0 ? answer({}) : backend(std::move(batch), patience, std::move(answer));
  };
}

// Callers may open any number of calls, and a stalled backup keeps them all waiting (R15). A batch
// of any size is taken while there is room, so that small ones cannot starve it.
KvBackend Bounded(KvBackend backend, size_t max_held_bytes, std::shared_ptr<KvActivity> activity) {
  return [backend = std::move(backend), max_held_bytes, activity = std::move(activity)](
             v1::BatchRequest&& batch, Duration patience,
             std::function<void(v1::BatchResponse&&)> done) {
    if (activity->held_bytes >= max_held_bytes) {
      return done(ErrorResponse(batch.operations_size(), v1::Error::TRY_LATER,
                                "too many requests are waiting in this server; try again"));
    }
    const size_t bytes =
        kBytesPerBatch + batch.operations_size() * kBytesPerOperation + batch.ByteSizeLong();
    activity->held_bytes += bytes;
    backend(std::move(batch), patience,
            [activity, bytes, done = std::move(done)](v1::BatchResponse&& response) {
              ++activity->answered_batches;
              activity->held_bytes -= bytes;
              done(std::move(response));
            });
  };
}

// Refuses to read more for callers while they leave too much unread.
KvBackend InStepWithReaders(KvBackend backend, Unread unread) {
  return [backend = std::move(backend), unread = std::move(unread)](
             v1::BatchRequest&& batch, Duration patience,
             std::function<void(v1::BatchResponse&&)> done) {
    if (unread->MakeRoom() || std::ranges::all_of(batch.operations(), IsWrite)) {
      return backend(std::move(batch), patience, std::move(done));
    }
    done(ErrorResponse(batch.operations_size(), v1::Error::TRY_LATER,
                       "too many replies are waiting for clients to read them; try again"));
  };
}

void RunBatch(const KvBackend& backend, const Unread& unread, v1::BatchRequest&& batch,
              const std::shared_ptr<UnaryCall>& call) {
  if (const absl::Status size = ValidateSize(batch); !size.ok()) {
    return FailWith(ErrorResult(v1::Error::INVALID_ARGUMENT, std::string(size.message())).error(),
                    *call);
  }
  if (batch.operations().empty()) return call->Reply(v1::BatchResponse());
  backend(std::move(batch), PatienceOf(*call),
          [call, unread](v1::BatchResponse&& response) { ReplyWith(response, call, *unread); });
}

// Reads the next batch when the last one's response starts to leave. So a stream holds one batch
// and two responses at most, and gRPC's flow control holds back a client that does not read.
class Pipeline final : public Stream<v1::BatchRequest, v1::BatchResponse>,
                       public std::enable_shared_from_this<Pipeline> {
 public:
  Pipeline(KvBackend backend, Unread unread, std::shared_ptr<KvActivity> activity)
      : backend_(std::move(backend)), unread_(std::move(unread)), activity_(std::move(activity)) {}

  // The response that is ready still leaves. No later batch runs.
  void EndIfDrained() {
    if (const std::lock_guard lock(mutex_); running_ || !activity_->draining) return;
    Finish(absl::AbortedError("the server is stopping, and ran no batch that it left unanswered"));
  }

 private:
  void OnOpened() override {
    {
      const std::lock_guard lock(activity_->mutex);
      activity_->pipelines.insert(shared_from_this());
    }
    EndIfDrained();
  }

  void OnMessage(v1::BatchRequest&& batch) override {
    PauseReading();
    {
      const std::lock_guard lock(mutex_);
      if (activity_->draining) return;
      running_ = true;
    }
    if (absl::Status size = ValidateSize(batch); !size.ok()) return Finish(std::move(size));
    if (batch.operations().empty()) return Answer({});
    backend_(std::move(batch), kLongestPatience,
             [self = shared_from_this()](v1::BatchResponse&& response) {
               self->Answer(std::move(response));
             });
  }

  void Answer(v1::BatchResponse&& response) {
    UnreadReplies::Ticket ticket = Count(*unread_, response, shared_from_this());
    {
      const std::lock_guard lock(mutex_);
      unsent_ = std::move(response);
      unsent_ticket_ = std::move(ticket);
      running_ = false;
    }
    Wake();
    if (activity_->draining) EndIfDrained();
  }

  bool NextMessage(v1::BatchResponse& response) override {
    {
      const std::lock_guard lock(mutex_);
      leaving_ticket_ = std::move(unsent_ticket_);  // Asked only when the last one has left.
      if (!unsent_) return false;
      response = *std::move(unsent_);
      unsent_.reset();
    }
    ResumeReading();
    return true;
  }

  void OnClosed(const absl::Status& /*status*/) override {
    const std::lock_guard lock(activity_->mutex);
    activity_->pipelines.erase(shared_from_this());
  }

  const KvBackend backend_;
  const Unread unread_;
  const std::shared_ptr<KvActivity> activity_;
  std::mutex mutex_;
  bool running_ = false;
  std::optional<v1::BatchResponse> unsent_;
  UnreadReplies::Ticket unsent_ticket_;
  UnreadReplies::Ticket leaving_ticket_;
};

void DrainKv(KvActivity& activity, const UnreadReplies& unread, Instant deadline) {
  activity.draining = true;
  std::unique_lock lock(activity.mutex);
  const std::set<std::shared_ptr<Pipeline>> pipelines = activity.pipelines;
  lock.unlock();
  for (const std::shared_ptr<Pipeline>& pipeline : pipelines) pipeline->EndIfDrained();

  while (SystemClock().Now() < deadline) {
    const uint64_t before = activity.answered_batches;
    std::this_thread::sleep_for(kQuietTime);
    if (activity.held_bytes == 0 && unread.empty() && activity.answered_batches == before) return;
  }
}

}  // namespace

KvDrain AddKvService(Server& server, KvBackend backend, size_t max_held_bytes, const Clock& clock) {
  // One reply of any size leaves room, so that a lone stream is never refused.
  const size_t full_bytes = std::max(max_held_bytes, kMaxMessageBytes);
  const auto unread = std::make_shared<UnreadReplies>(
      clock, UnreadReplies::Limits{
                 .full_bytes = full_bytes, .most_bytes = 2 * full_bytes, .grace = kTimeToRead});
  const auto activity = std::make_shared<KvActivity>();
  backend = InStepWithReaders(Bounded(std::move(backend), max_held_bytes, activity), unread);
  using v1::Operation;
  using v1::Result;
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Get", &Operation::mutable_get, &Result::get);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Put", &Operation::mutable_put, &Result::put);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Delete", &Operation::mutable_delete_,
            &Result::delete_);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Increment", &Operation::mutable_increment,
            &Result::increment);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Expire", &Operation::mutable_expire,
            &Result::expire);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Pin", &Operation::mutable_pin, &Result::pin);
  AddSingle(server, backend, unread, "/thermos.v1.Kv/Scan", &Operation::mutable_scan,
            &Result::scan);

  const auto backend_for = [for_readers = ReadsOnly(backend),
                            for_writers = backend](security::Role role) -> const KvBackend& {
    return role >= security::Role::kWrite ? for_writers : for_readers;
  };
  server.AddDeferredUnary(
      Method<v1::BatchRequest, v1::BatchResponse>{"/thermos.v1.Kv/Batch"},
      [backend_for, unread](v1::BatchRequest&& batch, const std::shared_ptr<UnaryCall>& call) {
        RunBatch(backend_for(call->role()), unread, std::move(batch), call);
      });
  server.AddStreamByRole(kKvPipeline, [backend_for, unread, activity](security::Role role) {
    return std::make_shared<Pipeline>(backend_for(role), unread, activity);
  });
  return [activity, unread](Instant deadline) { DrainKv(*activity, *unread, deadline); };
}

}  // namespace thermos::rpc
