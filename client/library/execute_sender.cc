#include "client/library/execute_sender.h"

#include <algorithm>
#include <atomic>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/kv/operation.h"
#include "common/map/slot.h"
#include "common/rpc/kv_methods.h"

namespace thermos {
namespace {

constexpr Duration kFirstPause = std::chrono::milliseconds(10);
constexpr Duration kLongestPause = std::chrono::milliseconds(200);
// A server that has not accepted a call by then may be frozen, and another may have its slots.
constexpr Duration kTimeToAccept = std::chrono::seconds(1);

// Most commands have their first key as their first argument. If the guess is wrong, the server
// answers MOVED.
Slot GuessSlot(const v1::ExecuteRequest& request) {
  const bool has_word = request.commands_size() > 0 && request.commands(0).words_size() > 1;
  return has_word ? SlotOf(request.commands(0).words(1)) : Slot{};
}

}  // namespace

// The request leaves only once the server has accepted the call, so a server that cannot be reached
// surely has not run it.
class ExecuteSender::Attempt final : public rpc::ClientStreamBase {
 public:
  Attempt(ExecuteSender& sender, uint64_t id, const v1::ExecuteRequest& request,
          std::string address)
      : sender_(sender), id_(id), request_(request), address_(std::move(address)) {}

  const std::string& address() const { return address_; }
  bool was_sent() const { return was_sent_; }
  bool is_overdue(Instant now) const { return !was_sent_ && now > began_ + kTimeToAccept; }

 private:
  void Produce(absl::FunctionRef<void(const Message&)> write) override {
    if (!was_sent_.exchange(true)) write(request_);
  }
  void Receive(absl::FunctionRef<bool(Message&)> parse) override {
    if (!parse(response_.emplace())) response_.reset();
  }

  void OnClosed(const absl::Status& status) override {
    if (response_) return sender_.OnAttemptEnded(id_, *std::move(response_), false, "");
    v1::Error::Code code{};
    if (v1::Error::Code_Parse(Trailer(kErrorTrailer), &code)) {
      const bool may_retry = code == v1::Error::MOVED || code == v1::Error::TRY_LATER ||
                             code == v1::Error::CLUSTER_DOWN;
      return sender_.OnAttemptEnded(id_, status, may_retry, Trailer(kMovedToTrailer));
    }
    if (absl::IsUnauthenticated(status) || absl::IsPermissionDenied(status) ||
        absl::IsUnimplemented(status) || absl::IsResourceExhausted(status)) {
      return sender_.OnAttemptEnded(id_, status, false, "");
    }
    const std::string cause =
        absl::StrCat(address_, absl::IsCancelled(status) ? " has not answered" : ": ",
                     absl::IsCancelled(status) ? "" : status.message());
    sender_.OnAttemptEnded(
        id_,
        was_sent_ ? absl::UnknownError(cause + "; the commands may or may not have run")
                  : absl::AbortedError(cause),
        !was_sent_, "");
  }

  ExecuteSender& sender_;
  const uint64_t id_;
  const v1::ExecuteRequest& request_;
  const std::string address_;
  const Instant began_ = SystemClock().Now();
  std::atomic<bool> was_sent_ = false;
  std::optional<v1::ExecuteResponse> response_;
};

ExecuteSender::ExecuteSender(const ClientOptions& options, const security::Identity& identity,
                             rpc::StreamThread& thread)
    : options_(options), identity_(identity), thread_(thread) {}

void ExecuteSender::Submit(v1::ExecuteRequest request, Instant deadline, Done done) {
  const size_t bytes = request.ByteSizeLong();
  const Slot slot = GuessSlot(request);
  std::unique_lock lock(mutex_);
  const bool is_full = !calls_.empty() && (calls_.size() >= options_.max_pending_operations ||
                                           pending_bytes_ + bytes > options_.max_pending_bytes);
  const uint64_t id = ++last_id_;
  PendingExecute& call = calls_[id] = {.deadline = deadline, .done = std::move(done), .slot = slot};
  if (closed_ || is_full) {
    call.is_refused = true;
    call.failure = closed_ ? absl::InvalidArgumentError("the client was closed")
                           : absl::AbortedError("too much is pending; wait for earlier calls");
    return;
  }
  call.request = std::move(request);
  pending_bytes_ += call.bytes = bytes;
  call.failure = absl::AbortedError("no master has sent a slot map");
  Start(id, lock);
}

void ExecuteSender::OnMap(const v1::SlotMap& map) {
  const std::lock_guard lock(mutex_);
  if (map_.cluster_id() != 0 &&
      (map.cluster_id() != map_.cluster_id() || map.version() <= map_.version())) {
    return;
  }
  map_ = map;
  std::erase_if(channels_, [&map](const auto& channel) {
    return std::ranges::count(map.servers(), channel.first, &v1::SlotMap::Server::address) == 0;
  });
}

std::string ExecuteSender::AddressFor(PendingExecute& call) const {
  if (options_.mode == ClientOptions::Mode::kProxy) return options_.masters[master_];
  if (!call.moved_to.empty()) return std::exchange(call.moved_to, "");
  const auto partition = std::ranges::lower_bound(map_.partitions(), Raw(call.slot), {},
                                                  &v1::SlotMap::Partition::last_slot);
  if (partition == map_.partitions().end() ||
      std::cmp_greater_equal(partition->primary(), map_.servers_size())) {
    return "";
  }
  return map_.servers(static_cast<int>(partition->primary())).address();
}

// Releases the lock.
void ExecuteSender::Start(uint64_t id, std::unique_lock<std::mutex>& lock) {
  PendingExecute& call = calls_.at(id);
  const std::string address = AddressFor(call);
  if (address.empty()) return lock.unlock();
  const auto attempt = call.attempt = std::make_shared<Attempt>(*this, id, call.request, address);
  const rpc::Channel channel = channels_.try_emplace(address, address, identity_).first->second;
  lock.unlock();
  attempt->Finish();
  channel.OpenUntyped(thread_, rpc::kKvExecute.path, attempt);
}

void ExecuteSender::OnAttemptEnded(uint64_t id, absl::StatusOr<v1::ExecuteResponse> outcome,
                                   bool may_retry, std::string moved_to) {
  std::unique_lock lock(mutex_);
  PendingExecute& call = calls_.at(id);
  const std::shared_ptr<Attempt> attempt = std::exchange(call.attempt, nullptr);
  if (!attempt->was_sent() || absl::IsUnknown(outcome.status())) {
    channels_.erase(attempt->address());  // A new one connects at once.
    if (attempt->address() == options_.masters[master_]) {
      master_ = (master_ + 1) % options_.masters.size();
    }
  }
  if (!may_retry) {
    pending_bytes_ -= call.bytes;
    const Done done = std::move(calls_.extract(id).mapped().done);
    lock.unlock();
    return done(std::move(outcome));
  }
  const Instant now = SystemClock().Now();
  const bool goes_at_once = !moved_to.empty() && call.pause == Duration::zero();
  call.failure = absl::AbortedError(outcome.status().message());
  call.moved_to = std::move(moved_to);
  call.pause = std::clamp(2 * call.pause, kFirstPause, kLongestPause);
  call.retry_at = now + call.pause;
  if (goes_at_once && !closed_ && now < call.deadline) Start(id, lock);
}

bool ExecuteSender::Tick() {
  const Instant now = SystemClock().Now();
  std::vector<PendingExecute> ended;
  std::vector<std::shared_ptr<Attempt>> overdue;
  std::vector<uint64_t> due;
  std::unique_lock lock(mutex_);
  for (auto next = calls_.begin(); next != calls_.end();) {
    const auto entry = next++;
    PendingExecute& call = entry->second;
    if (call.attempt != nullptr && !closed_) {
      if (now >= call.deadline || call.attempt->is_overdue(now)) overdue.push_back(call.attempt);
    } else if (closed_ || call.is_refused || now >= call.deadline) {
      pending_bytes_ -= call.bytes;
      ended.push_back(std::move(calls_.extract(entry).mapped()));
    } else if (now >= call.retry_at) {
      due.push_back(entry->first);
    }
  }
  for (const uint64_t id : due) {
    Start(id, lock);
    lock.lock();
  }
  const std::string when = closed_ ? "the client was closed: " : "timed out: ";
  lock.unlock();
  for (const std::shared_ptr<Attempt>& attempt : overdue) attempt->Cancel();
  for (const PendingExecute& call : ended) {
    call.done(call.is_refused ? call.failure
                              : absl::AbortedError(absl::StrCat(when, call.failure.message())));
  }
  return !ended.empty();
}

void ExecuteSender::Close() {
  const std::lock_guard lock(mutex_);
  closed_ = true;
}

}  // namespace thermos
