#include "cacheserver/server/cache_server.h"

#include <glog/logging.h>

#include <algorithm>
#include <thread>
#include <utility>

#include "common/process/resources.h"
#include "common/rpc/kv_service.h"
#include "common/rpc/snapshot_methods.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

// Lets the last map reach every peer, and busy clients hear MOVED before their connections break.
constexpr Duration kLinger = std::chrono::milliseconds(500);

void AddSnapshotService(rpc::Server& server, SnapshotReaders& readers) {
  server.AddDeferredUnary(
      rpc::kSnapshotRead,
      [&readers](const v1::SnapshotRequest& request, const std::shared_ptr<rpc::UnaryCall>& call) {
        // Half, so that the caller hears what the page was waiting for.
        readers.Read(request, call->TimeLeft() / 2, [call](const auto& response) {
          response.ok() ? call->Reply(*response) : call->Fail(response.status());
        });
      });
}

}  // namespace

CacheServer::CacheServer(const NodeOptions& options, std::vector<std::string> masters, int threads,
                         size_t request_bytes)
    : memory_bytes_(options.memory_bytes),
      results_{request_bytes},
      node_(options, SystemClock(), *this),
      snapshots_(node_, SystemClock(), memory_bytes_),
      server_(threads),
      peers_(node_, server_, threads),
      master_(node_, std::move(masters)),
      disk_(options.disk != nullptr ? std::make_unique<DiskThreads>(node_) : nullptr),
      log_alarm_("pacer", [this] { node_.OnLogAlarm(); }),
      worker_("worker", [this] {
        Work();
        return tick_interval_.load();
      }) {
  const auto submit = [this](v1::BatchRequest&& batch, Duration patience, auto done) {
    node_.Submit(MakeBatchJob(std::move(batch), patience, node_.map(), std::move(done), &results_));
  };
  rpc::AddKvService(server_, submit, request_bytes);
  AddSnapshotService(server_, snapshots_);
}

CacheServer::~CacheServer() {
  {
    const std::lock_guard lock(ticker_mutex_);
    ticker_.reset();
  }
  master_.Stop();
  server_.Stop();
  peers_.Stop();
  if (disk_) disk_->Stop();
}

absl::Status CacheServer::Start(const HostPort& listen) {
  if (absl::Status started = server_.Start(listen).status(); !started.ok()) return started;
  const std::lock_guard lock(ticker_mutex_);
  ticker_.emplace("ticker", [this] {
    MeasureMemory();
    tick_interval_ = node_.Tick();
    peers_.Tick();
    monitor_.Tick();
    return tick_interval_.load();
  });
  return absl::OkStatus();
}

void CacheServer::HandOver(Duration patience) {
  const Instant deadline = SystemClock().Now() + patience;
  const bool held_roles = node_.HoldsRoles();
  node_.Leave();
  while (!node_.MayGo() && SystemClock().Now() < deadline) {
    std::this_thread::sleep_for(Node::kTickInterval);
  }
  if (node_.HoldsRoles()) {
    LOG(WARNING) << "stopping with roles that "
                 << (node_.MayGo() ? "nobody can take over now"
                                   : "--shutdown_timeout left no time for")
                 << "; to the cluster this is a failure";
  } else if (held_roles) {
    LOG(INFO) << "every role has been handed over";
    std::this_thread::sleep_for(std::min(kLinger, deadline - SystemClock().Now()));
  }
  node_.EndWaits();
}

void CacheServer::WakeTicker() {
  const std::lock_guard lock(ticker_mutex_);
  if (ticker_) ticker_->Wake();
}

void CacheServer::WakeLogSaver() {
  if (disk_) disk_->WakeLogSaver();
}

void CacheServer::SendHeartbeat(internal::Heartbeat heartbeat) {
  heartbeat.mutable_usage()->set_rss_bytes(resident_bytes_);
  monitor_.ReportLoad(*heartbeat.mutable_usage()->mutable_load());
  master_.Send(heartbeat);
}

// A reading is much of what an idle server does, so far from the limit few ticks take one.
void CacheServer::MeasureMemory() {
  constexpr uint64_t kTicksPerLeisurelyReading = 4;
  if (ticks_++ % kTicksPerLeisurelyReading != 0 && resident_bytes_ < memory_bytes_ / 2) return;
  resident_bytes_ = ResidentBytes();
  node_.OnResidentBytes(resident_bytes_);
}

void CacheServer::Work() {
  const bool busy = node_.Work();
  monitor_.OnWorked();
  if (busy) worker_.Wake();
  snapshots_.Sweep();
  const HeapSlack::Demand demand{
      .busy = busy, .decoding = node_.ServesDecode(), .short_of_memory = node_.short_of_memory()};
  if (heap_slack_.Adjust(demand, SystemClock().Now()) && !busy) node_.ReleaseSpareMemory();
}

}  // namespace thermos
