// The master's services over loopback, with the test as cacheserver and client.
#include <gmock/gmock.h>

#include <atomic>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "client/channel/channel.h"
#include "common/base/protocol.h"
#include "common/map/map_codec.h"
#include "common/rpc/admin_methods.h"
#include "common/rpc/control_methods.h"
#include "common/rpc/kv_service.h"
#include "master/proxy/grpc/proxy.h"
#include "master/server/admin_service.h"
#include "master/server/control_service.h"

namespace thermos {
namespace {

using testing::HasSubstr;

// Only ends a test that would otherwise hang.
constexpr Duration kPatience = std::chrono::seconds(60);

template <typename In, typename Out>
class BlockingStream final : public rpc::ClientStream<In, Out> {
 public:
  void Send(Out message) {
    {
      const std::lock_guard lock(mutex_);
      outgoing_.push_back(std::move(message));
    }
    this->Wake();
  }

  In Take() {
    std::unique_lock lock(mutex_);
    In message;
    EXPECT_TRUE(arrived_.wait_for(lock, kPatience, [this] { return !incoming_.empty(); }));
    Pop(incoming_, message);
    return message;
  }

 private:
  template <typename T>
  static bool Pop(std::deque<T>& queue, T& message) {
    if (queue.empty()) return false;
    message = std::move(queue.front());
    queue.pop_front();
    return true;
  }

  void OnMessage(In&& message) override {
    const std::lock_guard lock(mutex_);
    incoming_.push_back(std::move(message));
    arrived_.notify_all();
  }
  bool NextMessage(Out& message) override {
    const std::lock_guard lock(mutex_);
    return Pop(outgoing_, message);
  }
  void OnClosed(const absl::Status& /*status*/) override {}

  std::mutex mutex_;
  std::condition_variable arrived_;
  std::deque<In> incoming_;
  std::deque<Out> outgoing_;
};

class MasterServices : public testing::Test, private Clock, private MapStore {
 protected:
  MasterServices() {
    const ControllerOptions options{
        .data_shards = 1, .parity_shards = 0, .cluster_id = ClusterId{1}};
    plane_.Lead(Controller::Create(options, *this, *this).value());
    AddControlService(server_, control_loop_, plane_, prober_);
    admin_threads_ = AddAdminService(server_, plane_, feed_);
    kv_.AddTo(server_);
    server_.Start(std::move(listener_));
    loops_.front()->Start("test");
    control_loop_.Start("control");
  }
  ~MasterServices() override {
    loops_.front()->Stop();
    control_loop_.Stop();
    plane_.Lead(nullptr);
  }

  template <typename Request, typename Response>
  auto Open(rpc::Method<Request, Response> method) {
    auto stream = std::make_shared<BlockingStream<Response, Request>>();
    rpc::Channel(address_.ToString()).Open(thread_, method, stream);
    return stream;
  }

  template <typename Request, typename Response>
  absl::StatusOr<Response> Call(rpc::Method<Request, Response> method,
                                const Request& request = {}) {
    return rpc::Channel(address_.ToString()).Call(method, request, kPatience);
  }

  // The address is this test's own, so that the proxy connects to nothing else.
  internal::Heartbeat HeartbeatOf(uint64_t id) const {
    internal::Heartbeat heartbeat;
    heartbeat.set_protocol(kProtocol);
    *heartbeat.mutable_server() = ToProto(ServerInfo{.id = ServerId{id},
                                                     .name = "s1",
                                                     .address = address_.ToString(),
                                                     .peer_address = address_.ToString(),
                                                     .loops = 1});
    return heartbeat;
  }

  void Tick() {
    ++ticks_;
    plane_.Tick();
  }

  auto Form() {
    auto attend = Open(rpc::kControlAttend);
    attend->Send(HeartbeatOf(1));
    EXPECT_FALSE(attend->Take().has_map());
    Tick();
    EXPECT_EQ(attend->Take().map().version(), 1);
    return attend;
  }

  absl::StatusOr<v1::Config> SetSync(const std::string& mode) {
    v1::SetConfigRequest request;
    (*request.mutable_settings())["sync"] = mode;
    return Call(rpc::kAdminSetConfig, request);
  }

  Instant Now() const override { return Instant(ticks_.load() * Controller::kTickInterval); }
  UnixMillis WallNow() const override { return 0; }
  absl::StatusOr<std::optional<ClusterMap>> Load() override { return std::nullopt; }
  absl::Status Save(const ClusterMap& /*map*/) override {
    while_saving_();
    return absl::OkStatus();
  }

  std::function<void()> while_saving_ = [] {};
  std::atomic<int> ticks_ = 0;
  MapFeed feed_;
  ControlPlane plane_{*this, feed_};
  metrics::Latencies latencies_;
  net::ClientMemory memory_{0};
  std::unique_ptr<net::Listener> listener_ = net::Listener::Bind({"127.0.0.1", 0}).value();
  const HostPort address_ = listener_->address();
  const net::Loops loops_ = net::MakeLoops(1);
  net::Loop control_loop_;
  PortProber prober_{control_loop_};
  Proxy proxy_{address_, memory_, latencies_};
  rpc::KvService kv_{memory_, proxy_.MakeBackends(loops_)};
  rpc::Server server_{loops_};
  std::unique_ptr<ThreadPool> admin_threads_;
  rpc::StreamThread thread_{"test"};
};

TEST_F(MasterServices, TheSlotMapSaysWhyThereIsNone) {
  const absl::Status status = Call(rpc::kAdminGetSlotMap).status();
  EXPECT_TRUE(absl::IsUnavailable(status));
  EXPECT_THAT(status.ToString(), HasSubstr("start 1 more"));
  const auto attend = Form();
  EXPECT_EQ(Call(rpc::kAdminGetSlotMap)->partitions_size(), 120);
  internal::Heartbeat with_map = HeartbeatOf(1);
  with_map.set_cluster_id(1);
  with_map.set_map_version(1);
  attend->Send(with_map);
  attend->Take();
  EXPECT_EQ(Call(rpc::kAdminGetStatus)->state(), v1::ClusterStatus::HEALTHY);
  EXPECT_EQ(Call(rpc::kAdminAcceptLoss)->losses_size(), 0);
}

TEST_F(MasterServices, NewMapsReachServersAndWatchersUnasked) {
  const auto watch = Open(rpc::kAdminWatchSlotMap);
  watch->Send({});
  const auto attend = Form();
  EXPECT_EQ(watch->Take().version(), 1);
  EXPECT_EQ(SetSync("full")->settings().at("sync"), "full");
  EXPECT_EQ(watch->Take().version(), 2);
  EXPECT_EQ(attend->Take().map().settings().sync(), internal::Settings::FULL);
  EXPECT_TRUE(absl::IsInvalidArgument(SetSync("fast").status()));
}

TEST_F(MasterServices, ARefusedServerIsSentNoMap) {
  Form();
  const auto twin = Open(rpc::kControlAttend);
  for (const char* mode : {"full", "async"}) {
    twin->Send(HeartbeatOf(2));
    EXPECT_THAT(twin->Take().refusal(), HasSubstr("the name s1"));
    ASSERT_EQ(SetSync(mode).status(), absl::OkStatus());
  }
}

TEST_F(MasterServices, TheOldMapIsServedWhileASaveIsStuck) {
  Form();
  uint64_t version_meanwhile = 0;
  while_saving_ = [&] { version_meanwhile = Call(rpc::kAdminGetSlotMap)->version(); };
  ASSERT_EQ(SetSync("full").status(), absl::OkStatus());
  EXPECT_EQ(version_meanwhile, 1);
}

TEST_F(MasterServices, AServerOfAnotherProtocolIsRefusedAndChangesNothing) {
  for (const uint32_t protocol : {0U, kProtocol + 1}) {
    const auto attend = Open(rpc::kControlAttend);
    internal::Heartbeat heartbeat = HeartbeatOf(1);
    heartbeat.set_protocol(protocol);
    attend->Send(heartbeat);
    EXPECT_THAT(attend->Take().refusal(), HasSubstr("protocol"));
    Tick();
    EXPECT_THAT(Call(rpc::kAdminGetSlotMap).status().ToString(), HasSubstr("start 1 more"));
  }
}

TEST_F(MasterServices, TheProxyValidates) {
  constexpr rpc::Method<v1::GetRequest, v1::GetResponse> kGet{"/thermos.v1.Kv/Get"};
  v1::GetRequest too_long;
  too_long.set_key(std::string(kMaxKeyBytes + 1, 'k'));
  EXPECT_TRUE(absl::IsInvalidArgument(Call(kGet, too_long).status()));
}

}  // namespace
}  // namespace thermos
