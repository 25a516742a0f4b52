#include "common/rpc/server.h"

#include <glog/logging.h>
#include <grpc/grpc.h>
#include <grpcpp/ext/proto_server_reflection_plugin.h>
#include <grpcpp/security/server_credentials.h>
#include <grpcpp/server.h>
#include <grpcpp/server_builder.h>

#include <algorithm>
#include <deque>
#include <map>
#include <set>
#include <thread>
#include <vector>

#include "common/base/limits.h"
#include "common/rpc/accept.h"
#include "common/rpc/door.h"
#include "common/rpc/guard.h"
#include "common/rpc/health.h"
#include "common/rpc/listener.h"
#include "common/rpc/roles.h"
#include "google/protobuf/descriptor.h"

namespace thermos::rpc {
namespace {

// Frees the streams of a client that has vanished. Slower than our clients' pings, because a
// program in another language may not answer while it computes.
constexpr int kServerPingIntervalMs = 10'000;
constexpr int kServerPingTimeoutMs = 20'000;

void Configure(grpc::ServerBuilder& builder) {
  builder.SetMaxReceiveMessageSize(kMaxMessageBytes);
  builder.AddChannelArgument(GRPC_ARG_ALLOW_REUSEPORT, 0);
  builder.AddChannelArgument(GRPC_ARG_ENABLE_CHANNELZ, 0);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIME_MS, kServerPingIntervalMs);
  builder.AddChannelArgument(GRPC_ARG_KEEPALIVE_TIMEOUT_MS, kServerPingTimeoutMs);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PINGS_WITHOUT_DATA, 0);
  builder.AddChannelArgument(GRPC_ARG_HTTP2_MAX_PING_STRIKES, 0);  // Clients may ping at any rate.
}

// Reflection is a plugin, which gRPC links in and serves by itself, past the guard.
class WithoutPlugins final : public grpc::ServerBuilderOption {
  void UpdateArguments(grpc::ChannelArguments* /*arguments*/) override {}
  void UpdatePlugins(std::vector<std::unique_ptr<grpc::ServerBuilderPlugin>>* plugins) override {
    plugins->clear();
  }
};

absl::Status CannotListen(const HostPort& address, const std::string& cause) {
  return absl::FailedPreconditionError("cannot listen on " + address.ToString() + ": " + cause);
}

const google::protobuf::MethodDescriptor& Describe(const char* path) {
  std::string name = path + 1;
  std::ranges::replace(name, '/', '.');
  const auto* method = google::protobuf::DescriptorPool::generated_pool()->FindMethodByName(name);
  CHECK(method != nullptr) << "no proto file has " << path;
  return *method;
}

}  // namespace

class Server::State {
 public:
  struct LoopPlan {
    std::string name;
    int threads = 0;
  };

  void Add(const char* path, ServedMethod method) {
    CHECK(server == nullptr) << "the server has started";
    const google::protobuf::MethodDescriptor& descriptor = Describe(path);
    const bool unary = method.unary_handler != nullptr;
    CHECK_EQ(unary, !descriptor.server_streaming() && !descriptor.client_streaming()) << path;
    MethodTable& table = services[std::string(descriptor.service()->full_name())];
    method.client_streams = descriptor.client_streaming();
    method.table = &table;
    // gRPC reads a unary call's whole request before it shows the call, and with it the token.
    method.index = table.Add(path, unary && !guarded);
    method.path = path;
    method.role = RoleNeededFor(path);
    methods.push_back(std::move(method));
  }

  const security::ServerSecurity& security = security::ThisServer();
  const bool guarded = security.tokens != nullptr || security.identity.certificates != nullptr;
  std::unique_ptr<Guard> guard;
  grpc::AsyncGenericService unknown_methods;
  Health health;
  std::vector<LoopPlan> loops;
  std::map<std::string, MethodTable> services;  // Reflection lists one name for each table.
  std::deque<ServedMethod> methods;
  std::vector<std::shared_ptr<Queue>> queues;  // By LoopId.
  std::unique_ptr<grpc::Server> server;
  std::unique_ptr<Listener> listener;
  std::thread shutdown;  // Waits for the calls to end.
};

Server::Server(int threads) : state_(std::make_unique<State>()) {
  InitGrpc();
  AddLoop("grpc", threads);
}

Server::~Server() { Stop(); }

Server::LoopId Server::AddLoop(std::string_view name, int threads) {
  CHECK_GT(threads, 0);
  state_->loops.push_back({std::string(name), threads});
  return static_cast<LoopId>(state_->loops.size() - 1);
}

void Server::AddUntypedUnary(const char* path, LoopId loop,
                             std::function<void(Parser, std::shared_ptr<UnaryCall>)> handler) {
  state_->Add(path, {.unary_handler = std::move(handler), .loop = loop});
}

void Server::AddUntypedStream(const char* path, LoopId loop,
                              std::function<std::shared_ptr<StreamBase>(security::Role)> factory) {
  state_->Add(path, {.stream_factory = std::move(factory), .loop = loop});
}

absl::StatusOr<HostPort> Server::Start(const HostPort& listen) {
  absl::StatusOr<std::unique_ptr<Listener>> listener = Listener::Bind(listen);
  if (!listener.ok()) return CannotListen(listen, std::string(listener.status().message()));
  std::set<std::string> names;
  for (const auto& [name, table] : state_->services) names.insert(name);
  state_->health.AddTo(*this, std::move(names));
  grpc::reflection::InitProtoReflectionServerBuilderPlugin();

  grpc::ServerBuilder builder;
  Configure(builder);
  const std::shared_ptr acceptor = builder.experimental().AddExternalConnectionAcceptor(
      grpc::ServerBuilder::experimental_type::ExternalConnectionType::FROM_FD,
      grpc::InsecureServerCredentials());
  if (state_->guarded) {
    state_->guard = std::make_unique<Guard>(
        Door::Create(state_->loops.front().threads, state_->security), state_->security.tokens);
    if (state_->security.tokens != nullptr) builder.SetOption(std::make_unique<WithoutPlugins>());
    builder.RegisterAsyncGenericService(&state_->unknown_methods);
  }
  for (auto& [name, table] : state_->services) builder.RegisterService(&table);
  std::vector<std::unique_ptr<grpc::CompletionQueue>> events(state_->loops.size());
  for (auto& queue : events) queue = builder.AddCompletionQueue();
  state_->server = builder.BuildAndStart();
  if (state_->server == nullptr) return CannotListen(listen, "gRPC could not start");

  for (size_t i = 0; i < events.size(); ++i) {
    const State::LoopPlan& loop = state_->loops[i];
    state_->queues.push_back(
        std::make_shared<Queue>(std::move(events[i]), loop.name, loop.threads));
  }
  for (ServedMethod& method : state_->methods) {
    const auto loop = static_cast<size_t>(method.loop);
    method.queue = state_->queues[loop];
    method.guard = state_->guard.get();
    for (int i = 0; i < state_->loops[loop].threads; ++i) Accept(method);
  }
  const auto hand_to_grpc = [acceptor](int socket) {
    grpc::experimental::ExternalConnectionAcceptor::NewConnectionParameters connection;
    connection.fd = socket;
    connection.listener_fd = socket;  // Current gRPC wants a valid one, and never uses it.
    acceptor->HandleNewConnection(&connection);
  };
  state_->listener = *std::move(listener);
  if (state_->guarded) {
    RefuseUnknown(state_->unknown_methods, *state_->guard, *state_->queues.front());
    state_->guard->door().Open(*state_->listener, hand_to_grpc);
  } else {
    state_->listener->Open(
        [hand_to_grpc](int socket, const std::string& /*address*/) { hand_to_grpc(socket); },
        /*lobby=*/nullptr);
  }
  return HostPort{listen.host, state_->listener->port()};
}

void Server::SetServing(const std::string& service, bool serving) {
  state_->health.Set(service, serving);
}

// gRPC sends GOAWAY only as it shuts down, and then cancels the calls that cross it on the wire. A
// server that relays its connections can send it without that loss.
void Server::BeginDrain() {
  state_->listener.reset();
  if (state_->guarded) return state_->guard->door().SendGoaways();
  state_->shutdown = std::thread([this] { state_->server->Shutdown(); });
}

void Server::Stop() {
  if (state_->server == nullptr) return;
  state_->listener.reset();
  if (state_->guarded) state_->guard->door().Stop();
  if (state_->shutdown.joinable()) {
    grpc_server_cancel_all_calls(state_->server->c_server());
    state_->shutdown.join();
  } else {
    state_->server->Shutdown(gpr_inf_past(GPR_CLOCK_MONOTONIC));  // No time for calls to end.
  }
  for (const std::shared_ptr<Queue>& queue : state_->queues) queue->Stop();
  state_->server.reset();
  state_->guard.reset();
}

}  // namespace thermos::rpc
