#include "master/server/admin_service.h"

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/channel/channel.h"
#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

// Longer than a leader waits for etcd. One that is silent for this long is being replaced.
constexpr Duration kForwardTimeout = Election::kLeaseLifetime;
// A call that waits for the leader holds a thread.
constexpr int kAdminThreads = 4;
constexpr size_t kMaxWaitingCalls = 10'000;

class MapWatch final : public rpc::FeedCall {
 public:
  explicit MapWatch(MapFeed& maps) : FeedCall(maps.watchers()), maps_(maps) {}

 private:
  void SendIfNew() override {
    const std::shared_ptr<const v1::SlotMap> latest = maps_.slot_map();
    if (latest && std::exchange(sent_version_, latest->version()) != latest->version())
      Send(*latest);
  }

  const MapFeed& maps_;
  uint64_t sent_version_ = 0;
};

// Runs `call` on this master's controller, or else passes the request to the leader. That master
// passes it on only if it knows of a later election, so it cannot go in circles.
template <typename Request, typename Response, typename Call>
absl::StatusOr<Response> AskLeader(ControlPlane& plane, rpc::Method<Request, Response> method,
                                   const Request& request, Duration time_left, Call call) {
  auto answer = plane.Run([&](Controller& controller) { return call(controller, request); });
  if (answer) return *std::move(answer);

  const Standing standing = plane.standing().value_or(Standing());
  std::string why = "no master leads just now";
  if (!standing.leader.empty()) {
    absl::StatusOr<Response> response =
        rpc::Channel(standing.leader).Call(method, request, std::min(time_left, kForwardTimeout));
    const absl::Status& status = response.status();
    if (!absl::IsUnavailable(status) && !absl::IsDeadlineExceeded(status)) return response;
    why = absl::StrCat("the leader at ", standing.leader, ": ",
                       absl::IsUnavailable(status) ? status.message() : "no answer in time");
  }
  if (!standing.trouble.ok()) absl::StrAppend(&why, "; ", standing.trouble.message());
  return absl::UnavailableError(why);
}

void AddStanding(const Standing& standing, v1::ClusterStatus& status) {
  if (status.leader().empty()) {
    status.set_leader(standing.leader);
    status.mutable_masters()->Assign(standing.masters.begin(), standing.masters.end());
  }
  const bool fresh = SystemClock().Now() - standing.as_of < Election::kLeaseLifetime;
  if ((fresh && standing.trouble.ok()) || status.etcd_unreachable()) return;
  status.set_etcd_unreachable(true);
  status.add_problems(absl::StrCat(
      "this master is out of touch with etcd, and nothing fails over unless another leads: ",
      standing.trouble.ok() ? "it waits for an answer" : standing.trouble.message()));
}

absl::Status WhyNoMap(ControlPlane& plane) {
  const absl::StatusOr<v1::ClusterStatus> status = GetStatus(plane, kForwardTimeout);
  if (!status.ok()) return status.status();
  return absl::UnavailableError(
      absl::StrCat("the cluster has not formed: ", absl::StrJoin(status->problems(), "; ")));
}

// Whoever has seen a move end, in any master's status, must find it in this map.
void AnswerWithSlotMap(ControlPlane& plane, const MapFeed& feed,
                       const std::shared_ptr<rpc::UnaryCall>& caller,
                       const absl::Status& why_none) {
  plane.catch_up().Await([&feed, caller, why_none] {
    const std::shared_ptr<const v1::SlotMap> slot_map = feed.slot_map();
    slot_map ? caller->Reply(*slot_map) : caller->Fail(why_none);
  });
}

void RunOn(ThreadPool& threads, rpc::UnaryCall& caller, std::function<void()> task) {
  if (threads.Run(std::move(task))) return;
  caller.Fail(absl::UnavailableError("too many calls are waiting in this master; try again"));
}

}  // namespace

absl::StatusOr<v1::ClusterStatus> GetStatus(ControlPlane& plane, Duration time_left) {
  auto status = AskLeader(plane, rpc::kAdminGetStatus, {}, time_left,
                          [](Controller& it, const auto&) { return it.GetStatus(); });
  const std::optional<Standing> standing = plane.standing();
  if (status.ok() && standing) AddStanding(*standing, *status);
  return status;
}

absl::StatusOr<v1::HotKeys> GetHotKeys(ControlPlane& plane, Duration time_left) {
  return AskLeader(plane, rpc::kAdminGetHotKeys, {}, time_left,
                   [](Controller& it, const auto&) { return it.GetHotKeys(); });
}

std::unique_ptr<ThreadPool> AddAdminService(rpc::Server& server, ControlPlane& plane,
                                            MapFeed& feed) {
  auto owner = std::make_unique<ThreadPool>("admin", kAdminThreads, kMaxWaitingCalls);
  ThreadPool& threads = *owner;
  server.AddUnary(rpc::kAdminGetSlotMap, [&](const auto& /*request*/, const auto& caller) {
    if (feed.slot_map()) return AnswerWithSlotMap(plane, feed, caller, absl::OkStatus());
    RunOn(threads, *caller,
          [&, caller] { AnswerWithSlotMap(plane, feed, caller, WhyNoMap(plane)); });
  });
  server.Add(rpc::kAdminWatchSlotMap.path,
             [&](size_t /*loop*/) { return std::make_shared<MapWatch>(feed); });
  server.AddUnary(rpc::kAdminGetStatus, [&](const auto& /*request*/, const auto& caller) {
    RunOn(threads, *caller, [&, caller] { caller->Answer(GetStatus(plane, caller->TimeLeft())); });
  });
  server.AddUnary(rpc::kAdminGetHotKeys, [&](const auto& /*request*/, const auto& caller) {
    RunOn(threads, *caller, [&, caller] { caller->Answer(GetHotKeys(plane, caller->TimeLeft())); });
  });
  const auto add = [&](auto method, auto call) {
    server.AddUnary(method,
                    [&plane, &threads, method, call](const auto& request, const auto& caller) {
                      RunOn(threads, *caller, [&plane, method, call, request, caller] {
                        caller->Answer(AskLeader(plane, method, request, caller->TimeLeft(), call));
                      });
                    });
  };
  add(rpc::kAdminGetConfig, [](Controller& it, const auto&) { return it.GetConfig(); });
  add(rpc::kAdminSetConfig, std::mem_fn(&Controller::SetConfig));
  add(rpc::kAdminAcceptLoss, std::mem_fn(&Controller::AcceptLoss));
  add(rpc::kAdminDrain, std::mem_fn(&Controller::DrainServer));
  add(rpc::kAdminForget, std::mem_fn(&Controller::ForgetServer));
  add(rpc::kAdminMove, std::mem_fn(&Controller::MoveRole));
  return owner;
}

}  // namespace thermos
