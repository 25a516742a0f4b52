#include "common/resp_server/worker.h"

#include <glog/logging.h>
#include <pthread.h>

#include <asio/executor_work_guard.hpp>
#include <asio/post.hpp>

#include "absl/time/time.h"
#include "common/process/ticker.h"
#include "common/resp_server/connection.h"

namespace thermos::resp {
namespace {

// About as many clients as wait for the backups at once on a busy thread.
constexpr size_t kMaxSparePipelines = 64;

// Room may be made on any thread, so a full port is looked at this often.
constexpr Duration kResumeInterval = std::chrono::milliseconds(2);

}  // namespace

Worker::Worker(PortState& state, Crew& crew, const Server::BackendFactory& make_backend)
    : state_(state), crew_(crew), backend_(make_backend(io_)), thread_([this] {
        NameThisThread("resp");
        const auto work = asio::make_work_guard(io_);
        io_.run();
      }) {}

void Worker::Stop() {
  asio::post(io_, [this] { CloseAll(); });
  thread_.join();
}

Duration Worker::CpuTime() {
  clockid_t clock{};
  timespec used{};
  CHECK(pthread_getcpuclockid(thread_.native_handle(), &clock) == 0 &&
        clock_gettime(clock, &used) == 0);
  return absl::ToChronoMicroseconds(absl::DurationFromTimespec(used));
}

void Worker::CloseAll() {
  stopping_ = true;
  if (connections_.empty()) return io_.stop();
  for (const auto& [address, connection] : std::unordered_map(connections_)) connection->Close();
}

void Worker::Adopt(const std::shared_ptr<Connection>& connection) {
  connections_.emplace(connection.get(), connection);
  connection->Start();
}

void Worker::Forget(Connection& connection) {
  connections_.erase(&connection);
  if (stopping_ && connections_.empty()) io_.stop();
}

void Worker::EndIdleConnections() {
  for (const auto& [address, connection] : std::unordered_map(connections_)) connection->Drain();
}

bool Worker::Postpone(Connection& connection) {
  if (postponed_.empty()) {
    if (!state_.IsFullOfRequests()) return false;
    ResumeLater();
  }
  postponed_.push_back(connection.shared_from_this());
  return true;
}

void Worker::ResumeLater() {
  resume_timer_.expires_after(kResumeInterval);
  resume_timer_.async_wait([this](const asio::error_code&) {
    for (; !postponed_.empty(); postponed_.pop_front()) {
      if (state_.IsFullOfRequests()) return ResumeLater();
      postponed_.front()->TakeInput();
    }
  });
}

Pipeline& Worker::NextPipeline() {
  if (spare_pipelines_.empty()) spare_pipelines_.push_back(TakePipeline());
  return *spare_pipelines_.back();
}

std::unique_ptr<Pipeline> Worker::TakePipeline() {
  if (spare_pipelines_.empty()) return std::make_unique<Pipeline>(*backend_);
  std::unique_ptr<Pipeline> pipeline = std::move(spare_pipelines_.back());
  spare_pipelines_.pop_back();
  return pipeline;
}

void Worker::GiveBack(std::unique_ptr<Pipeline> pipeline) {
  if (spare_pipelines_.size() < kMaxSparePipelines) spare_pipelines_.push_back(std::move(pipeline));
}

}  // namespace thermos::resp
