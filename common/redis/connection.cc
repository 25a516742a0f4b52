#include "common/redis/connection.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

namespace thermos::redis {
namespace {

using net::ClientMemory;

constexpr auto kRelaxed = std::memory_order_relaxed;
// About as many clients as wait for the backups at once on a busy loop.
constexpr size_t kMaxSparePipelines = 64;
// A client that reads is served no faster than it does.
constexpr size_t kUsualBacklogBytes = 2 * kMiB;
// Many clients send a whole pipeline before they read. One that has more to send, and has read
// nothing for this long, may leave twice as much unread as before.
constexpr Duration kTimeToRead = std::chrono::milliseconds(20);
// For a large value a read grows with what has arrived, and never with what was only declared.
constexpr size_t kLargestRead = kMiB;

}  // namespace

ConnectionSet::ConnectionSet(Port& port, net::Scheduler& scheduler,
                             std::unique_ptr<Backend> backend)
    : port_(port), scheduler_(scheduler), backend_(std::move(backend)) {}

ConnectionSet::~ConnectionSet() = default;

void ConnectionSet::Add(std::unique_ptr<net::Stream> stream, std::string address,
                        std::string local_address) {
  auto owner = std::make_unique<Connection>(*this, std::move(stream), std::move(address),
                                            std::move(local_address));
  Connection* const connection = owner.get();
  connections_.emplace(last_number_, std::move(owner));
  connection->Advance();
}

void ConnectionSet::DrainAll() {
  for (const auto& [number, connection] : connections_) connection->Drain();
}

Connection::Connection(ConnectionSet& set, std::unique_ptr<net::Stream> stream, std::string address,
                       std::string local_address)
    : set_(set),
      stream_(std::move(stream)),
      session_(set.port_, std::move(address), std::move(local_address)),
      charge_(set.port_.memory(), set.scheduler_),
      backlog_limit_(kUsualBacklogBytes) {
  ++set_.port_.clients_with_open_output;
  stream_->set_handler([this] { Advance(); });
  session_.push = [this](std::string_view pushes) { Push(pushes); };
  set_.port_.Update(session_.record.wake, [&set, number = number_] {
    set.scheduler_.Post([&set, number] {
      const auto found = set.connections_.find(number);
      if (found != set.connections_.end()) found->second->Advance();
    });
  });
}

Connection::~Connection() {
  if (!output_ended_) --set_.port_.clients_with_open_output;
}

// Deferred tasks run in order, so none that points here is left when the connection goes.
void Connection::Close() {
  closed_ = true;
  set_.scheduler_.Defer([&set = set_, number = number_] { set.connections_.erase(number); });
}

void Connection::Drain() {
  draining_ = true;
  Advance();
}

void Connection::AdvanceSoon() {
  if (std::exchange(advance_is_due_, true)) return;
  set_.scheduler_.Defer([this] {
    advance_is_due_ = false;
    Advance();
  });
}

void Connection::Push(std::string_view pushes) {
  if (closed_ || session_.ending || input_ended_ || !stream_->failure().ok()) return;
  const size_t unread = unsent_bytes() + pushes_.size();
  const bool is_in_the_way = unread > ClientMemory::kLittleBytes && !session_.from_proxy() &&
                             !lent_bytes_ && !charge_.TryRaiseTo(HeldBytes() + pushes.size());
  if (session_.role() == security::Role::kNone) {
    session_.ending = true;
  } else if (unread > kMaxUnreadMessageBytes || is_in_the_way) {
    LOG_EVERY_T(WARNING, 10) << "dropped the subscriber " << session_.record.address
                             << ": it has left " << unread << " bytes of messages unread";
    session_.ending = is_dropped_ = true;
    pushes_ = {};
  } else {
    pushes_.Append(pushes);
  }
  AdvanceSoon();
}

void Connection::SendPushes() {
  if (pushes_.empty() || (in_round_ && pipeline_->holds_messages())) return;
  if (stream_->unsent_bytes() == 0) moved_at_ = set_.scheduler_.Now();
  if (stream_->failure().ok()) stream_->Send(pushes_.view());
  pushes_ = {};
}

void Connection::Advance() {
  if (closed_ || advance_is_due_) return;
  if (unsent_bytes() < unsent_before_) moved_at_ = set_.scheduler_.Now();
  if (session_.record.is_killed.load(kRelaxed)) session_.ending = is_dropped_ = true;
  advancing_ = true;
  SendPushes();
  if (round_ended_) SendReplies();
  Serve();
  advancing_ = false;
  if (in_round_ && pipeline_->is_waiting() && (draining_ || is_dropped_ || stream_->HasHungUp())) {
    client_gone_ = true;
    pipeline_->StopWaiting();
  }
  if (session_.port().tokens != nullptr) CheckLogin();
  if (draining_) EndIfBetweenRequests();
  Account();
  if (in_round_ || advance_is_due_) return;
  if (is_dropped_) return Close();
  if (session_.ending || input_ended_) session_.StopListening();
  if (pipeline_ == nullptr && (session_.ending || input_ended_)) CloseGracefully();
  if (!closed_ &&
      (pipeline_ != nullptr || unsent_before_ > 0 || charge_.is_large() || session_.ending)) {
    CheckStall();
  }
}

// The loop's other clients go between two reads, and between two rounds.
void Connection::Serve() {
  for (bool has_read = false; !in_round_ && !advance_is_due_ && HasRoomForReplies();) {
    if (pipeline_ != nullptr && pipeline_->Prepare(session_, *this)) {
      RunRound();
    } else if (session_.ending || input_ended_ || !stream_->readable()) {
      return ReleasePipeline();
    } else if (std::exchange(has_read, true)) {
      AdvanceSoon();
    } else if (!Read()) {
      return;
    }
  }
}

// Called when every whole request has been answered. The pipeline is kept if it holds part of a
// request whose rest may still come.
void Connection::ReleasePipeline() {
  if (pipeline_ == nullptr) return;
  if (session_.ending || input_ended_) {
    pipeline_.reset();
  } else if (pipeline_->input().empty()) {
    std::unique_ptr<Pipeline> empty = std::move(pipeline_);
    if (set_.spare_pipelines_.size() < kMaxSparePipelines) {
      set_.spare_pipelines_.push_back(std::move(empty));
    }
  }
}

bool Connection::HasRoomForReplies() {
  const size_t unsent = unsent_bytes();
  if (unsent == 0) backlog_limit_ = kUsualBacklogBytes;
  if (unsent == 0 || session_.ending) return true;
  if (unsent >= backlog_limit_) {
    const bool is_stuck = set_.scheduler_.Now() - moved_at_ >= kTimeToRead && stream_->HasInput();
    if (!is_stuck || session_.from_proxy()) return false;
    backlog_limit_ = 2 * unsent;
  }
  // With this much more it counts as large, and so leaves the last of the pool to others.
  return AwaitRoom(ClientMemory::kLittleBytes);
}

bool Connection::AwaitRoom(size_t more_bytes) {
  if (charge_.TryRaiseTo(HeldBytes() + more_bytes)) return true;
  WakeBy(net::NextLookForRoom(set_.scheduler_.Now()));
  return false;
}

void Connection::WakeBy(Instant due) {
  if (!timer_) {
    timer_.emplace(set_.scheduler_, [this] {
      // A socket counts as writable only when a third of its buffer is free, which a slow reader
      // may take long to reach.
      if (set_.scheduler_.Now() - moved_at_ >= kTimeToRead) stream_->Flush();
      Advance();
    });
  }
  timer_->RingBy(due);
}

bool Connection::Read() {
  Port& port = set_.port_;
  const Instant now = set_.scheduler_.Now();
  // Requests lie unread while this process is paused. A client that has hung up meanwhile has sent
  // them again on another connection, or taken them for failed.
  if (port.pauses.JustResumed(now) && stream_->HasHungUp() && stream_->HasInput()) {
    Refuse("TRYAGAIN the client hung up while the server was paused; nothing more ran");
    return false;
  }
  if (pipeline_ == nullptr && set_.spare_pipelines_.empty()) {
    pipeline_ = std::make_unique<Pipeline>(*set_.backend_, port);
  } else if (pipeline_ == nullptr) {
    pipeline_ = std::move(set_.spare_pipelines_.back());
    set_.spare_pipelines_.pop_back();
  }
  ByteBuffer& input = pipeline_->input();
  const size_t before = input.size();
  const size_t allowance = port.memory().allowance_bytes();
  const size_t bytes = std::clamp(before, allowance, kLargestRead);
  const size_t held = before + SessionBytes();
  if (held > port.memory().largest_bytes()) {
    Refuse("ERR Protocol error: too big request: the limit with this --max_memory is " +
           std::to_string(port.memory().largest_bytes()) + " bytes");
    return false;
  }
  if (held >= allowance && !AwaitRoom(bytes)) return false;
  input_ended_ = !stream_->Read(input, bytes);
  if (input.size() > before) moved_at_ = now;
  session_.record.active_at.store(now, kRelaxed);
  session_.may_be_peer = stream_->may_be_peer();
  if (session_.role() == security::Role::kNone) bytes_before_login_ += input.size() - before;
  return true;
}

void Connection::RunRound() {
  in_round_ = true;
  pipeline_->StartRound(session_);
  if (round_ended_) SendReplies();
}

void Connection::OnRoundEnd() {
  round_ended_ = true;
  lent_bytes_.reset();
  if (!advancing_) AdvanceSoon();
}

bool Connection::Reserve(size_t bytes) {
  const size_t before = std::exchange(reserved_bytes_, bytes);
  if (charge_.TryRaiseTo(lent_bytes_ ? *lent_bytes_ + bytes : HeldBytes())) return true;
  reserved_bytes_ = before;
  return false;
}

// The connection reads nothing during a round, so what it holds beside the replies can only shrink.
void Connection::LendRound() {
  lent_bytes_ = HeldBytes();
  charge_.Set(*lent_bytes_);
}

bool Connection::ClientHasGone() {
  if (stream_->HasHungUp()) client_gone_ = true;
  return client_gone_;
}

void Connection::SendReplies() {
  // The last reply and the end of the stream then arrive together, so a client that checks its
  // connection before it sends cannot miss the end.
  if (set_.port_.draining.load(kRelaxed)) {
    draining_ = true;
    stream_->Cork(true);
  }
  const std::string_view replies = pipeline_->FinishRound(session_);
  const bool had_sent_all = stream_->unsent_bytes() == 0;
  if (stream_->failure().ok()) stream_->Send(replies);
  if (had_sent_all && stream_->unsent_bytes() > 0) moved_at_ = set_.scheduler_.Now();
  pipeline_->DropReplies();
  in_round_ = round_ended_ = false;
  reserved_bytes_ = 0;
  SendPushes();
  if (client_gone_.load(kRelaxed)) {
    session_.ending = true;
    pipeline_.reset();
  } else if (pipeline_->has_backlog()) {
    AdvanceSoon();
  }
}

void Connection::Refuse(std::string_view error) {
  stream_->Send("-" + std::string(error) + "\r\n");
  session_.ending = true;
  pipeline_.reset();
}

void Connection::CheckLogin() {
  if (session_.role() != security::Role::kNone) {
    bytes_before_login_ = 0;
    stream_->OnLoggedIn();
  } else if (bytes_before_login_ > kMaxBytesBeforeLogin && !in_round_ && !session_.ending) {
    Refuse("NOAUTH too much was sent without AUTH");
  }
}

void Connection::EndIfBetweenRequests() {
  session_.ending |= pipeline_ == nullptr && session_.transaction == nullptr &&
                     session_.watch == nullptr && !stream_->HasInput();
  if (!session_.ending) stream_->Cork(false);
}

// Closing a socket with unread input resets it, and the client may then never see the last reply.
// So the sending side closes first, and the input is read to its end.
void Connection::CloseGracefully() {
  if (!input_ended_ && stream_->readable()) {
    ByteBuffer discarded;
    input_ended_ = !stream_->Read(discarded, kLargestRead);
    if (!input_ended_ && stream_->readable()) return AdvanceSoon();
  }
  if (unsent_bytes() > 0) return;
  if (input_ended_) return Close();
  if (std::exchange(output_ended_, true)) return;
  --set_.port_.clients_with_open_output;
  moved_at_ = set_.scheduler_.Now();
  stream_->EndWrites();
}

size_t Connection::SessionBytes() const {
  return (session_.transaction == nullptr ? 0 : session_.transaction->held_bytes()) +
         (session_.watch == nullptr ? 0 : session_.watch->bytes) +
         (session_.subscriptions == nullptr ? 0 : session_.subscriptions->held_bytes());
}

size_t Connection::HeldBytes() const {
  const size_t bytes = unsent_bytes() + pushes_.size() + SessionBytes();
  if (pipeline_ == nullptr) return bytes;
  return bytes + pipeline_->request_bytes() + std::max(reserved_bytes_, pipeline_->reply_bytes());
}

void Connection::Account() {
  const Transaction* const transaction = session_.transaction.get();
  ClientRecord& record = session_.record;
  unsent_before_ = unsent_bytes();
  record.queued_commands.store(transaction == nullptr ? -1 : transaction->size(), kRelaxed);
  record.input_bytes.store(pipeline_ == nullptr ? 0 : pipeline_->input().size(), kRelaxed);
  record.unsent_bytes.store(unsent_before_, kRelaxed);
  if (const Subscriptions* const held = session_.subscriptions.get(); held || has_subscribed_) {
    for (size_t kind = 0; kind < Topic::kKinds; ++kind) {
      record.subscriptions[kind] =
          held != nullptr ? held->count(static_cast<Topic::Kind>(kind)) : 0;
    }
    has_subscribed_ = true;
  }
  if (!lent_bytes_) charge_.Set(HeldBytes());
}

// A client that waits for room is not to blame, unless it also leaves its replies unread.
void Connection::CheckStall() {
  const Instant now = set_.scheduler_.Now();
  const bool listens = session_.is_listening() && pipeline_ == nullptr;
  const bool is_to_blame = unsent_bytes() > 0 || (!stream_->readable() && !listens);
  const bool is_in_the_way = (unsent_bytes() > 0 || charge_.is_large() || pipeline_ != nullptr) &&
                             set_.port_.memory().IsContended(now);
  if (now - moved_at_ < ClientMemory::kPatience || !is_to_blame ||
      !(is_in_the_way || session_.ending)) {
    const bool may_grow = unsent_bytes() >= backlog_limit_ && now - moved_at_ < kTimeToRead;
    return WakeBy(now + (may_grow ? kTimeToRead : std::chrono::milliseconds(500)));
  }
  if (!session_.ending) {
    LOG_EVERY_T(WARNING, 10) << "dropped the Redis client " << session_.record.address
                             << ": it neither sends nor reads, and holds memory that is needed";
  }
  Close();
}

}  // namespace thermos::redis
