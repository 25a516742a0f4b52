#include "client/channel/channel.h"

#include <grpcpp/create_channel.h>
#include <grpcpp/generic/generic_stub.h>
#include <grpcpp/security/credentials.h>

#include <mutex>
#include <optional>

#include "client/channel/convert.h"
#include "client/channel/stream_driver.h"
#include "common/base/limits.h"
#include "common/process/address.h"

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

class ClientEnd final : public CallEnd {
 public:
  ClientEnd(const std::shared_ptr<grpc::Channel>& channel, const char* path,
            const std::function<std::string()>& token, Queue& queue)
      : call_(grpc::GenericStub(channel).PrepareCall(&context_, path, queue.events())) {
    ShowToken(token, context_);
  }

  void Open(Event& opened, Event& done) override {
    opened_ = &opened;
    done_ = &done;
    call_->StartCall(started_.tag());
  }
  void Read(grpc::ByteBuffer& bytes, void* tag) override { call_->Read(&bytes, tag); }
  void Write(const grpc::ByteBuffer& bytes, void* tag) override { call_->Write(bytes, tag); }
  void EndWrites(const absl::Status& /*status*/, void* tag) override { call_->WritesDone(tag); }
  void Cancel() override { context_.TryCancel(); }
  bool EndReads() override {
    call_->Finish(&status_, done_);
    return false;
  }
  bool is_server() const override { return false; }
  absl::Status status() const override { return FromGrpc(status_); }

 private:
  void OnStarted(bool ok) { ok ? call_->ReadInitialMetadata(opened_) : opened_->Happen(false); }

  grpc::ClientContext context_;
  const std::unique_ptr<grpc::GenericClientAsyncReaderWriter> call_;
  MethodEvent<ClientEnd> started_{this, &ClientEnd::OnStarted};
  Event* opened_ = nullptr;
  Event* done_ = nullptr;
  grpc::Status status_;
};

}  // namespace

// gRPC waits ever longer between look-ups of a name that fails, up to two minutes, and nothing
// resets that. So one of its channels that keeps failing is replaced by a new one.
class Channel::Connection {
 public:
  Connection(std::string target, std::shared_ptr<grpc::ChannelCredentials> credentials,
             const grpc::ChannelArguments& arguments)
      : target_(std::move(target)), credentials_(std::move(credentials)), arguments_(arguments) {}

  std::shared_ptr<grpc::Channel> ForNextCall() {
    const std::lock_guard lock(mutex_);
    if (channel_ == nullptr || KeepsFailing()) {
      channel_ = grpc::CreateCustomChannel(target_, credentials_, arguments_);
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

  const std::string target_;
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
  connection_ =
      std::make_shared<Connection>("dns:///" + address, std::move(credentials), arguments);
}

void Channel::OpenUntyped(Loop& loop, const char* path,
                          const std::shared_ptr<StreamBase>& stream) const {
  Queue& queue = *loop.queue_;
  if (!queue.Enter()) return;
  StreamDriver::Start(
      stream, std::make_unique<ClientEnd>(connection_->ForNextCall(), path, token_, queue), queue);
}

absl::Status Channel::CallUntyped(const char* path, const google::protobuf::MessageLite& request,
                                  Duration timeout, google::protobuf::MessageLite& response) const {
  grpc::CompletionQueue events;
  grpc::ClientContext context;
  ShowToken(token_, context);
  context.set_deadline(gpr_time_add(gpr_now(GPR_CLOCK_MONOTONIC),
                                    gpr_time_from_micros(timeout.count(), GPR_TIMESPAN)));
  const auto call = grpc::GenericStub(connection_->ForNextCall())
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
