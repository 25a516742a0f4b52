#include "common/redis/connection.h"

#include <glog/logging.h>

#include <asio/post.hpp>
#include <tuple>
#include <utility>

#include "common/base/saturating.h"
#include "common/resp/limits.h"
#include "common/resp_server/crew.h"

namespace thermos::redis {
namespace {

constexpr auto kRelaxed = std::memory_order_relaxed;

// A client that sends without a pause is nearly always in the middle of a request.
constexpr size_t kMaxCarriedBytes = 64 * kKiB;

// A master reads whatever it is sending, so its connection can be paced this early. It carries many
// clients, who must not all lose their replies because it has filled the port's buffers.
constexpr size_t kMaxUnsentToProxy = 2 * kMiB;

// With one read in each turn, a log would fall behind the deep pipelines of a dozen clients. This
// is what tens of thousands of small writes bring.
constexpr size_t kLogBytesPerTurn = 4 * kMiB;

std::string AddressOf(const Socket& socket, bool remote) {
  asio::error_code error;
  const auto endpoint = remote ? socket.remote_endpoint(error) : socket.local_endpoint(error);
  return HostPort{endpoint.address().to_string(), endpoint.port()}.ToString();
}

}  // namespace

Connection::Connection(Worker& worker, size_t number, Socket socket)
    : worker_(&worker),
      number_(number),
      socket_(std::move(socket)),
      session_(worker.state().port, AddressOf(socket_, true), AddressOf(socket_, false)),
      in_lobby_(worker.state().lobby.has_value()) {
  Tune(socket_);
  if (const security::CertificateSource& certificates = worker.state().certificates) {
    socket_.tls = std::make_unique<security::TlsSession>(*certificates(), socket_.native_handle());
  }
}

void Connection::Start() {
  if (!carried_input_.empty()) {
    pipeline_ = worker_->TakePipeline();
    pipeline_->input().Append(std::exchange(carried_input_, {}));
  }
  socket_.is_open() ? Advance() : Close();
}

void Connection::Close() {
  asio::error_code error;
  if (!std::exchange(closed_, true)) {
    LeaveLobby();
    deadline_.reset();
    if (output_ended_) --worker_->state().ended_sockets;
    --worker_->state().sockets;
    worker_->state().held_bytes -= std::exchange(held_bytes_, 0);
  }
  if (in_round_) {
    // The round may still ask about the descriptor.
    std::ignore = socket_.shutdown(Socket::shutdown_both, error);
    return;
  }
  std::ignore = socket_.close(error);
  // These belong to the backend, which a cancelled wait may outlive.
  pipeline_.reset();
  session_.watch.reset();
  worker_->Forget(*this);
}

void Connection::Drain() {
  draining_ = true;
  Advance();
}

void Connection::Advance() {
  while (!closed_ && !in_round_ && !resuming_ && pipeline_ != nullptr && !IsBackedUp()) {
    if (pipeline_->Prepare(session_)) {
      RunRound();
    } else if (session_.ending) {
      pipeline_.reset();
    } else if (bytes_left_in_turn_ > 0) {
      ReadRequests();
    } else {
      if (pipeline_->input().empty()) worker_->GiveBack(std::move(pipeline_));
      break;
    }
  }
  if (closed_) return;
  if (session_.port().tokens != nullptr) CheckLogin();
  if (draining_) EndIfBetweenRequests();
  if (!unsent_.empty()) AwaitRoomToSend();
  if (in_round_) return;
  if (!Account()) {
    LOG_EVERY_T(WARNING, 10) << "Dropped the Redis client " << session_.record.address
                             << ": clients hold more than "
                             << worker_->state().limits.max_held_bytes
                             << " bytes in unfinished requests and unread replies";
    if (unsent_.empty()) {
      unsent_.Send(socket_, "-ERR the server's buffers for clients are full: try again later\r\n");
    }
    return Close();
  }
  if (resuming_) return;
  if (IsBackedUp()) return StartDeadline();
  if (session_.ending || input_ended_) return SayGoodbye();
  if (!MoveHome()) AwaitInput();
}

bool Connection::IsBackedUp() const {
  return unsent_.size() >= worker_->state().limits.max_unsent_bytes ||
         (session_.from_proxy && unsent_.size() >= kMaxUnsentToProxy);
}

bool Connection::MoveHome() {
  Crew& crew = worker_->crew();
  Worker& home = crew.HomeOf(number_);
  if (&home == worker_ || awaiting_input_ || awaiting_room_ || deadline_waits_ > 0 || in_lobby_ ||
      session_.watch != nullptr ||
      (pipeline_ != nullptr && pipeline_->input().size() > kMaxCarriedBytes)) {
    return false;
  }
  return crew.UnlessStopping([&] {
    const std::shared_ptr<Connection> self = shared_from_this();
    if (pipeline_ != nullptr) carried_input_ = std::exchange(pipeline_, nullptr)->input().view();
    std::exchange(worker_, &home)->Forget(*this);
    MoveTo(socket_, home.io());
    asio::post(home.io(), [self] { self->worker_->Adopt(self); });
  });
}

void Connection::RunRound() {
  in_round_ = starting_round_ = true;
  pipeline_->StartRound(*this);
  starting_round_ = false;
  if (!in_round_) return FinishRound();
  pipeline_->PassBuffersTo(worker_->NextPipeline());
  waiting_bytes_ = SaturatingSub(pipeline_->input().size(), held_bytes_);
  if (waiting_bytes_ > 0) worker_->state().waiting_bytes += waiting_bytes_;
}

void Connection::OnRoundEnd() {
  if (worker_->io().get_executor().running_in_this_thread() && starting_round_) {
    in_round_ = false;
    return;
  }
  // The worker keeps the connection until this has run.
  asio::post(worker_->io(), [this] {
    const std::shared_ptr<Connection> self = shared_from_this();
    in_round_ = false;
    if (waiting_bytes_ > 0) worker_->state().waiting_bytes -= std::exchange(waiting_bytes_, 0);
    if (closed_) return Close();
    FinishRound();
    Advance();
  });
}

bool Connection::ClientHasGone() {
  if (HasHungUp(socket_)) client_gone_ = true;
  return client_gone_;
}

void Connection::FinishRound() {
  // The last reply and the end of the stream then arrive together, so a client that checks its
  // connection before it sends cannot miss the end.
  if (worker_->state().draining.load(kRelaxed)) {
    draining_ = true;
    Cork(socket_, true);
  }
  if (!unsent_.Send(socket_, pipeline_->FinishRound(session_)) || client_gone_) return Close();
  if (!unsent_.empty()) pipeline_->DropReplies();  // Or they would count twice.
  if (!pipeline_->has_backlog()) return;
  // The thread's other clients go first.
  resuming_ = true;
  asio::post(worker_->io(), [self = shared_from_this()] {
    self->resuming_ = false;
    self->Advance();
  });
}

void Connection::AwaitInput() {
  if (std::exchange(awaiting_input_, true)) return;
  socket_.async_wait(Socket::wait_read,
                     [self = shared_from_this()](const asio::error_code&) { self->OnReadable(); });
}

// The requests that fill the port may be waiting for the acknowledgements in a peer's log. A master
// has a limit of its own, and would take a long silence for a failure.
void Connection::OnReadable() {
  const bool is_peer = session_.brings_log || session_.from_proxy;
  if (closed_ || is_peer || !worker_->Postpone(*this)) TakeInput();
}

// A wait for input starts only when all whole requests have run.
void Connection::TakeInput() {
  awaiting_input_ = false;
  if (closed_) return;
  const Instant now = session_.port().clock().Now();
  if (!session_.ending && InputWasAbandoned(now)) {
    unsent_.Append(
        "-TRYAGAIN the client hung up while the server was paused; nothing more ran\r\n");
    session_.ending = true;
    pipeline_.reset();
  }
  if (session_.ending) {
    ByteBuffer discarded;
    input_ended_ = !ReadSome(socket_, discarded);
  } else {
    if (pipeline_ == nullptr) pipeline_ = worker_->TakePipeline();
    bytes_left_in_turn_ = kLogBytesPerTurn;
    ReadRequests();
    session_.record.active_at.store(now, kRelaxed);
    worker_->crew().Review(now);
  }
  Advance();
}

// Requests lie unread while this process is paused. A client that has hung up meanwhile has sent
// them again on another connection, or taken them for failed.
bool Connection::InputWasAbandoned(Instant now) {
  asio::error_code error;
  return worker_->state().pauses.JustResumed(now) && HasHungUp(socket_) &&
         socket_.available(error) > 0;
}

void Connection::ReadRequests() {
  const size_t before = pipeline_->input().size();
  input_ended_ = !ReadSome(socket_, pipeline_->input());
  const size_t bytes = pipeline_->input().size() - before;
  const bool reads_on = session_.brings_log && bytes >= kSmallestRead && !input_ended_;
  bytes_left_in_turn_ = reads_on ? SaturatingSub(bytes_left_in_turn_, bytes) : 0;
  if (session_.role() == security::Role::kNone) stranger_bytes_ += bytes;
  if (socket_.tls != nullptr) session_.may_be_peer = socket_.tls->peer_has_certificate();
}

void Connection::AwaitRoomToSend() {
  if (std::exchange(awaiting_room_, true)) return;
  socket_.async_wait(Socket::wait_write,
                     [self = shared_from_this()](const asio::error_code&) { self->OnWritable(); });
}

void Connection::OnWritable() {
  awaiting_room_ = false;
  if (closed_) return;
  const size_t before = unsent_.size();
  if (!unsent_.Send(socket_)) return Close();
  if (unsent_.size() < before) deadline_.reset();
  Advance();
}

void Connection::CheckLogin() {
  if (session_.role() != security::Role::kNone) {
    stranger_bytes_ = 0;
    LeaveLobby();
  } else if (stranger_bytes_ > kMaxStrangerBytes && !in_round_ && !session_.ending) {
    unsent_.Append("-NOAUTH too much was sent without AUTH\r\n");
    session_.ending = true;
    pipeline_.reset();
  }
}

void Connection::LeaveLobby() {
  if (std::exchange(in_lobby_, false)) worker_->state().lobby->Leave(socket_.native_handle());
}

void Connection::EndIfBetweenRequests() {
  asio::error_code error;
  session_.ending |= pipeline_ == nullptr && session_.transaction == nullptr &&
                     session_.watch == nullptr && socket_.available(error) == 0;
  if (!session_.ending) Cork(socket_, false);
}

// Closing a socket with unread input resets it, and the client may then never see the last reply.
// So the sending side closes first, and the input is read to its end.
void Connection::SayGoodbye() {
  if (unsent_.empty()) {
    if (input_ended_) return Close();
    EndWrites(socket_);
    if (!std::exchange(output_ended_, true)) ++worker_->state().ended_sockets;
  }
  StartDeadline();
  if (!input_ended_) AwaitInput();
}

void Connection::StartDeadline() {
  if (deadline_ != nullptr) return;
  deadline_ =
      std::make_unique<asio::steady_timer>(worker_->io(), worker_->state().limits.stall_timeout);
  ++deadline_waits_;
  deadline_->async_wait([self = shared_from_this()](const asio::error_code& cancelled) {
    --self->deadline_waits_;
    if (!cancelled && self->deadline_ != nullptr) self->OnDeadline();
  });
}

// A socket counts as writable only when a third of its buffer is free, which a slow reader may not
// reach in time.
void Connection::OnDeadline() {
  const size_t before = unsent_.size();
  if (before == 0 || !unsent_.Send(socket_)) return Close();
  if (unsent_.size() < before) {
    deadline_.reset();
    return Advance();
  }
  LOG_EVERY_T(WARNING, 10) << "Dropped the Redis client " << session_.record.address
                           << ": it does not read its replies";
  Close();
}

bool Connection::Account() {
  if (unsent_.empty()) unsent_.Release();
  const Transaction* const transaction = session_.transaction.get();
  const size_t input = pipeline_ == nullptr ? 0 : pipeline_->input().size();
  ClientRecord& record = session_.record;
  record.queued_commands.store(transaction == nullptr ? -1 : transaction->size(), kRelaxed);
  record.input_bytes.store(input, kRelaxed);
  record.unsent_bytes.store(unsent_.size(), kRelaxed);

  const size_t held = (pipeline_ == nullptr ? 0 : pipeline_->held_bytes()) + unsent_.size() +
                      (transaction == nullptr ? 0 : transaction->held_bytes()) +
                      (session_.watch == nullptr ? 0 : session_.watch->bytes);
  if (held == held_bytes_) return true;
  const size_t before = std::exchange(held_bytes_, held);
  const size_t total = worker_->state().held_bytes += held - before;
  return held < before || total <= worker_->state().limits.max_held_bytes;
}

}  // namespace thermos::redis
