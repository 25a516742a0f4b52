#include "client/channel/channel.h"

#include <glog/logging.h>
#include <grpc/grpc.h>
#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/security/credentials.h>

#include <condition_variable>
#include <mutex>
#include <optional>
#include <thread>
#include <unordered_set>

#include "absl/synchronization/mutex.h"
#include "common/base/limits.h"
#include "common/process/ticker.h"
#include "common/text/address.h"

namespace thermos::rpc {
namespace {

// A connection on which nothing arrives breaks after the sum of these. The time-out leaves room for
// a server on a saturated machine.
constexpr int kPingIntervalMs = 1000;
constexpr int kPingTimeoutMs = 4000;
// Allows for one lost SYN.
constexpr int kConnectTimeoutMs = 3000;
// gRPC's defaults, up to two minutes, would outlast any failover.
constexpr int kFirstReconnectMs = 100;
constexpr int kMaxReconnectMs = 500;
constexpr int kDnsRefreshMs = 1000;
// A look-up repeats a lost query at growing intervals, by default for two minutes. This allows for
// two name servers that are down, at 5 s each.
constexpr int kDnsTimeoutMs = 12'000;

grpc::ChannelArguments Arguments() {
  grpc::ChannelArguments arguments;
  arguments.SetMaxReceiveMessageSize(kMaxMessageBytes);
  arguments.SetInt(GRPC_ARG_ENABLE_HTTP_PROXY, 0);
  arguments.SetInt(GRPC_ARG_ENABLE_RETRIES, 0);  // What may be sent again is our decision (R8).
  arguments.SetInt(GRPC_ARG_ENABLE_CHANNELZ, 0);
  arguments.SetInt(GRPC_ARG_SERVICE_CONFIG_DISABLE_RESOLUTION, 1);
  arguments.SetInt(GRPC_ARG_USE_LOCAL_SUBCHANNEL_POOL, 1);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIME_MS, kPingIntervalMs);
  arguments.SetInt(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kPingTimeoutMs);
  arguments.SetInt(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  arguments.SetInt(GRPC_ARG_MIN_RECONNECT_BACKOFF_MS, kConnectTimeoutMs);  // Despite its name.
  arguments.SetInt(GRPC_ARG_INITIAL_RECONNECT_BACKOFF_MS, kFirstReconnectMs);
  arguments.SetInt(GRPC_ARG_MAX_RECONNECT_BACKOFF_MS, kMaxReconnectMs);
  arguments.SetInt(GRPC_ARG_DNS_MIN_TIME_BETWEEN_RESOLUTIONS_MS, kDnsRefreshMs);
  arguments.SetInt(GRPC_ARG_DNS_ARES_QUERY_TIMEOUT_MS, kDnsTimeoutMs);
  return arguments;
}

// Of gRPC's long account of a failed connection, keeps the cause at the end.
absl::Status FromGrpc(const grpc::Status& status) {
  std::string message = status.error_message();
  if (const size_t colon = message.rfind(": ");
      message.starts_with("failed to connect") && colon != std::string::npos) {
    message = "cannot connect" + message.substr(colon);
  }
  return {static_cast<absl::StatusCode>(status.error_code()), message};
}

void ShowToken(const std::function<std::string()>& token, grpc::ClientContext& call) {
  if (token != nullptr) call.AddMetadata("authorization", "Bearer " + token());
}

// Sets up gRPC for the life of the process.
void InitGrpc() {
  static std::once_flag once;
  std::call_once(once, [] {
    // Debian's Abseil has this debugging aid on, at a tenth of the cost of a unary call.
    absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
    // Never undone, so that gRPC does not shut down and start again between two channels.
    grpc_init();
  });
}

using MessageTraits = grpc::SerializationTraits<google::protobuf::MessageLite>;

grpc::ByteBuffer Serialize(const google::protobuf::MessageLite& message) {
  grpc::ByteBuffer bytes;
  bool owned = false;
  // Fails only at 2 GiB, and no message is made larger than kMaxMessageBytes.
  MessageTraits::Serialize(message, &bytes, &owned);
  return bytes;
}

// Consumes `bytes`.
absl::Status Parse(grpc::ByteBuffer& bytes, google::protobuf::MessageLite& message) {
  if (MessageTraits::Deserialize(&bytes, &message).ok()) return absl::OkStatus();
  return absl::InvalidArgumentError("the message is not a " + std::string(message.GetTypeName()));
}

// An operation's tag in a completion queue is the address of one of these.
using Completion = std::function<void(bool ok)>;

}  // namespace

// To start an operation on a queue that has shut down aborts the process, so the queue outlives
// every stream in `open`.
struct StreamThread::State {
  grpc::CompletionQueue events;
  std::thread thread;
  std::mutex mutex;
  std::condition_variable closed;
  std::unordered_set<ClientStreamBase*> open;
  bool stopping = false;
};

StreamThread::StreamThread(std::string_view name) : state_(std::make_unique<State>()) {
  InitGrpc();
  state_->thread = std::thread([&events = state_->events, name = std::string(name)] {
    NameThisThread(name);
    void* tag = nullptr;
    bool ok = false;
    // A copy runs, because a completion may destroy its stream.
    while (events.Next(&tag, &ok)) Completion{*static_cast<Completion*>(tag)}(ok);
  });
}

StreamThread::~StreamThread() { Stop(); }

void StreamThread::Stop() {
  {
    std::unique_lock lock(state_->mutex);
    if (std::exchange(state_->stopping, true)) return;
    for (ClientStreamBase* stream : state_->open) stream->Cancel();
    state_->closed.wait(lock, [this] { return state_->open.empty(); });
  }
  state_->events.Shutdown();
  state_->thread.join();
}

// Keeps at most one read and one write under way. Opening, each read and the call's status follow
// one another on the stream's thread, so only writing needs the lock.
class ClientStreamBase::Driver {
 public:
  explicit Driver(ClientStreamBase& stream) : stream_(stream) {}

  grpc::ClientContext& context() { return *context_; }

  void Start(std::shared_ptr<ClientStreamBase> self, StreamThread& thread,
             const std::shared_ptr<grpc::Channel>& channel, const char* path) {
    StreamThread::State& state = *thread.state_;
    const std::lock_guard registering(state.mutex);
    if (state.stopping) return;
    const Lock lock(mutex_);
    CHECK(thread_ == nullptr) << "a stream serves for one call";
    state.open.insert(&stream_);
    thread_ = &state;
    self_ = std::move(self);
    call_ = grpc::GenericStub(channel).PrepareCall(&*context_, path, &state.events);
    call_->StartCall(&started_);
    if (cancelled_) context_->TryCancel();
  }

  void Wake(bool finish) {
    Lock lock(mutex_);
    finishing_ |= finish;
    WriteWhileFree(lock);
  }

  std::string Trailer(std::string_view name) const {
    const auto& trailers = context_->GetServerTrailingMetadata();
    const auto found = trailers.find({name.data(), name.size()});
    return found == trailers.end() ? "" : std::string(found->second.begin(), found->second.end());
  }

  void Cancel() {
    const Lock lock(mutex_);
    cancelled_ = true;
    writable_ = false;
    if (call_ != nullptr) context_->TryCancel();
  }

 private:
  using Lock = std::unique_lock<std::mutex>;

  void OnStarted(bool ok) {
    const Lock lock(mutex_);  // Start may still hold it.
    ok ? call_->ReadInitialMetadata(&opened_) : call_->Finish(&status_, &done_);
  }

  void OnOpened(bool ok) {
    if (!ok) return call_->Finish(&status_, &done_);
    stream_.OnOpened();
    Lock lock(mutex_);
    writable_ = !cancelled_;
    WriteWhileFree(lock);
    call_->Read(&incoming_, &read_);
  }

  void OnRead(bool ok) {
    if (!ok) return call_->Finish(&status_, &done_);
    Deliver();
    incoming_.Clear();
    call_->Read(&incoming_, &read_);
  }

  // A malformed message cancels the call, whose end then shows in the next read.
  void Deliver() {
    if (const Lock lock(mutex_); cancelled_) return;
    stream_.Receive([this](Message& message) {
      malformed_ = Parse(incoming_, message);
      return malformed_.ok();
    });
    if (!malformed_.ok()) Cancel();
  }

  void OnWritten(bool ok) {
    Lock lock(mutex_);
    writing_ = false;
    writable_ &= ok;
    WriteWhileFree(lock);
    CloseIfOver(lock);
  }

  void OnDone() {
    Lock lock(mutex_);
    over_ = true;
    writable_ = false;
    CloseIfOver(lock);
  }

  void WriteWhileFree(Lock& lock) {
    woken_ = true;
    if (std::exchange(producing_, true)) return;
    while (woken_ && writable_ && !writing_) {
      woken_ = false;
      writing_ = true;  // Already, because the write may complete before the lock is back.
      const bool finishing = finishing_;
      lock.unlock();

      grpc::ByteBuffer bytes;
      stream_.Produce([&](const Message& message) { bytes = Serialize(message); });
      const bool has_message = bytes.Valid();
      if (has_message) {
        call_->Write(bytes, &written_);
      } else if (finishing) {
        call_->WritesDone(&written_);
      }

      lock.lock();
      if (!has_message) (finishing ? writable_ : writing_) = false;
    }
    producing_ = false;
    if (over_) produced_.notify_all();
  }

  // May release the lock and destroy this object.
  void CloseIfOver(Lock& lock) {
    if (!over_) return;
    // Another thread may be in NextMessage, which does not block.
    produced_.wait(lock, [this] { return !producing_; });
    if (writing_) return;
    const std::shared_ptr<ClientStreamBase> alive = std::move(self_);
    call_.reset();
    lock.unlock();
    stream_.OnClosed(malformed_.ok() ? FromGrpc(status_) : malformed_);
    context_.reset();
    const std::lock_guard registered(thread_->mutex);
    thread_->open.erase(&stream_);
    thread_->closed.notify_one();
  }

  ClientStreamBase& stream_;
  Completion started_ = [this](bool ok) { OnStarted(ok); };
  Completion opened_ = [this](bool ok) { OnOpened(ok); };
  Completion read_ = [this](bool ok) { OnRead(ok); };
  Completion written_ = [this](bool ok) { OnWritten(ok); };
  Completion done_ = [this](bool /*ok*/) { OnDone(); };
  // These belong to the stream's thread.
  grpc::ByteBuffer incoming_;
  absl::Status malformed_;
  grpc::Status status_;

  std::mutex mutex_;
  std::condition_variable produced_;
  // These last until the stream closes, which it cannot while it is reading, writing or producing.
  // So those use the call without the lock.
  std::shared_ptr<ClientStreamBase> self_;
  std::optional<grpc::ClientContext> context_{std::in_place};
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call_;
  StreamThread::State* thread_ = nullptr;

  bool writable_ = false;
  bool writing_ = false;
  bool producing_ = false;  // A thread is in WriteWhileFree.
  bool woken_ = false;
  bool finishing_ = false;
  bool cancelled_ = false;
  bool over_ = false;
};

ClientStreamBase::ClientStreamBase() : driver_(std::make_unique<Driver>(*this)) {}
ClientStreamBase::~ClientStreamBase() = default;
void ClientStreamBase::Wake() { driver_->Wake(/*finish=*/false); }
void ClientStreamBase::Finish() { driver_->Wake(/*finish=*/true); }
std::string ClientStreamBase::Trailer(std::string_view name) const {
  return driver_->Trailer(name);
}
void ClientStreamBase::Cancel() { driver_->Cancel(); }

// gRPC waits ever longer between look-ups of a name that fails, up to two minutes, and nothing
// resets that. So one of its channels that keeps failing is replaced by a new one.
class Channel::Target {
 public:
  Target(std::string name, std::shared_ptr<grpc::ChannelCredentials> credentials,
         const grpc::ChannelArguments& arguments)
      : name_(std::move(name)), credentials_(std::move(credentials)), arguments_(arguments) {}

  std::shared_ptr<grpc::Channel> ForNextCall() {
    const std::lock_guard lock(mutex_);
    if (channel_ == nullptr || KeepsFailing()) {
      channel_ = grpc::CreateCustomChannel(name_, credentials_, arguments_);
      replace_at_.reset();
    }
    return channel_;
  }

 private:
  bool KeepsFailing() {
    if (channel_->GetState(/*try_to_connect=*/false) != GRPC_CHANNEL_TRANSIENT_FAILURE) {
      replace_at_.reset();
      return false;
    }
    const Instant now = SystemClock().Now();
    if (!replace_at_) replace_at_ = now + std::chrono::milliseconds(kDnsRefreshMs);
    return now >= *replace_at_;
  }

  const std::string name_;
  const std::shared_ptr<grpc::ChannelCredentials> credentials_;
  const grpc::ChannelArguments arguments_;
  std::mutex mutex_;
  std::shared_ptr<grpc::Channel> channel_;
  std::optional<Instant> replace_at_;
};

Channel::Channel(const std::string& address, const security::Identity& identity)
    : token_(identity.token) {
  InitGrpc();
  grpc::ChannelArguments arguments = Arguments();
  std::shared_ptr<grpc::ChannelCredentials> credentials = grpc::InsecureChannelCredentials();
  if (identity.certificates != nullptr) {
    const std::shared_ptr<const security::Certificates> own = identity.certificates();
    credentials = grpc::SslCredentials({own->ca_pem, own->key_pem, own->cert_pem});
    // The certificate is checked against the authority's host.
    const HostPort authority{identity.NameExpectedAt(address),
                             ParseHostPort(address).value_or(HostPort{}).port};
    arguments.SetString(GRPC_ARG_DEFAULT_AUTHORITY, authority.ToString());
  }
  // With the scheme, a host named "unix" is a host.
  target_ = std::make_shared<Target>("dns:///" + address, std::move(credentials), arguments);
}

void Channel::OpenUntyped(StreamThread& thread, const char* path,
                          const std::shared_ptr<ClientStreamBase>& stream) const {
  ShowToken(token_, stream->driver_->context());
  stream->driver_->Start(stream, thread, target_->ForNextCall(), path);
}

absl::Status Channel::CallUntyped(const char* path, const google::protobuf::MessageLite& request,
                                  Duration timeout, google::protobuf::MessageLite& response) const {
  grpc::CompletionQueue events;
  grpc::ClientContext context;
  ShowToken(token_, context);
  context.set_deadline(gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                                    gpr_time_from_micros(timeout.count(), GPR_TIMESPAN)));
  const auto call = grpc::GenericStub(target_->ForNextCall())
                        .PrepareUnaryCall(&context, path, Serialize(request), &events);
  grpc::ByteBuffer bytes;
  grpc::Status status;
  call->StartCall();
  call->Finish(&bytes, &status, &status);
  void* tag = nullptr;
  bool ok = false;
  events.Next(&tag, &ok);
  return status.ok() ? Parse(bytes, response) : FromGrpc(status);
}

}  // namespace thermos::rpc
