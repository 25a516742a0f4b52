#include "common/rpc/connection.h"

#include <glog/logging.h>
#include <nghttp2/nghttp2.h>

#include <utility>

#include "absl/container/inlined_vector.h"

namespace thermos::rpc {
namespace {

// What one connection moves before its loop turns to the others.
constexpr size_t kBytesPerTurn = 256 * kKiB;
// Room for many refused calls. A call with a valid token shows that in its first bytes.
constexpr size_t kMaxBytesBeforeLogin = kMiB;
// A client resets each call whose deadline passes, which in a failover may be all of them.
constexpr uint64_t kMaxResetsPerSecond = 1'000'000;
constexpr uint32_t kMaxHeaderBytes = 16 * kKiB;
// A connection that dials pings after each second of silence, and gives up after so many. That
// leaves room for a server on a saturated machine, and for one lost SYN.
constexpr int kMaxSilentSeconds = 5;
// A client in another language may not answer pings while it computes, so a server leaves it to
// TCP.
constexpr std::chrono::seconds kMaxClientSilence(20);

absl::InlinedVector<nghttp2_nv, 8> ToFields(const Metadata& metadata) {
  const auto bytes = [](const std::string& text) {
    return reinterpret_cast<uint8_t*>(const_cast<char*>(text.data()));
  };
  absl::InlinedVector<nghttp2_nv, 8> fields;
  for (const auto& [name, value] : metadata) {
    fields.push_back({bytes(name), bytes(value), name.size(), value.size()});
  }
  return fields;
}

absl::Status BrokenFraming(int64_t error) {
  return absl::UnavailableError(std::string("HTTP/2: ") +
                                nghttp2_strerror(static_cast<int>(error)));
}

}  // namespace

// nghttp2's callbacks. They only record events, and the calls' hooks run after nghttp2 has
// returned.
struct Connection::Callbacks {
  static Connection& Of(void* user) { return *static_cast<Connection*>(user); }

  static int OnHeader(nghttp2_session*, const nghttp2_frame*, const uint8_t* name, size_t name_size,
                      const uint8_t* value, size_t value_size, uint8_t /*flags*/, void* user) {
    Of(user).headers_.Add({reinterpret_cast<const char*>(name), name_size},
                          {reinterpret_cast<const char*>(value), value_size});
    return 0;
  }

  static int OnBeginHeaders(nghttp2_session*, const nghttp2_frame*, void* user) {
    Of(user).headers_ = {};
    return 0;
  }

  static int OnFrame(nghttp2_session*, const nghttp2_frame* frame, void* user) {
    Connection& connection = Of(user);
    const bool has_headers = frame->hd.type == NGHTTP2_HEADERS;
    if (!has_headers && frame->hd.type != NGHTTP2_DATA) return 0;
    if (has_headers && frame->headers.cat == NGHTTP2_HCAT_REQUEST) {
      connection.OnRequest(frame->hd.stream_id);
    }
    Call* const call = connection.Find(frame->hd.stream_id);
    if (call == nullptr) return 0;
    const Headers& headers = connection.headers_;
    if (connection.is_server()) {
      call->reads_done_ |= (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0;
    } else if (has_headers && headers.code) {
      connection.Reset(*call);
      connection.end_ = absl::Status(*headers.code, headers.message);
    } else if (has_headers) {
      call->has_opened_ = true;
    }
    connection.ServeSoon(*call);
    return 0;
  }

  static int OnData(nghttp2_session* session, uint8_t /*flags*/, int32_t id, const uint8_t* data,
                    size_t size, void* user) {
    if (Call* const call = Of(user).Find(id)) {
      call->credit_ -= static_cast<int64_t>(size);
      call->input_.Append({reinterpret_cast<const char*>(data), size});
    }
    return nghttp2_session_consume_connection(session, size);
  }

  // A caller that is still sending when its call has ended is told to stop.
  static int OnFrameSent(nghttp2_session* session, const nghttp2_frame* frame, void* user) {
    const int32_t id = frame->hd.stream_id;
    if (Of(user).is_server() && frame->hd.type == NGHTTP2_HEADERS &&
        (frame->hd.flags & NGHTTP2_FLAG_END_STREAM) != 0 &&
        nghttp2_session_get_stream_remote_close(session, id) == 0) {
      return nghttp2_submit_rst_stream(session, NGHTTP2_FLAG_NONE, id, NGHTTP2_NO_ERROR);
    }
    return 0;
  }

  static int OnStreamClosed(nghttp2_session*, int32_t id, uint32_t /*error*/, void* user) {
    if (Call* const call = Of(user).Find(id)) {
      call->has_ended_ = true;
      Of(user).ServeSoon(*call);
    }
    return 0;
  }

  static ssize_t ReadOutput(nghttp2_session* session, int32_t id, uint8_t* room, size_t size,
                            uint32_t* flags, nghttp2_data_source* /*source*/, void* user) {
    Call* const call = Of(user).Find(id);
    if (call == nullptr) return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
    const auto count =
        static_cast<ssize_t>(call->TakeOutput({reinterpret_cast<char*>(room), size}));
    call->has_sent_ |= count > 0;
    if (count > 0) Of(user).ServeSoon(*call);
    if (!call->status_ || call->unsent_bytes() > 0 || !Of(user).is_server()) {
      return count > 0 ? count : ssize_t{NGHTTP2_ERR_DEFERRED};
    }
    *flags |= NGHTTP2_DATA_FLAG_EOF | NGHTTP2_DATA_FLAG_NO_END_STREAM;
    AppendStatus(*call->status_, call->trailers_);
    const auto fields = ToFields(call->trailers_);
    nghttp2_submit_trailer(session, id, fields.data(), fields.size());
    return count;
  }

  static nghttp2_session* NewSession(Connection& connection) {
    nghttp2_session_callbacks* callbacks = nullptr;
    nghttp2_option* options = nullptr;
    CHECK(nghttp2_session_callbacks_new(&callbacks) == 0 && nghttp2_option_new(&options) == 0);
    nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, OnBeginHeaders);
    nghttp2_session_callbacks_set_on_header_callback(callbacks, OnHeader);
    nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, OnFrame);
    nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, OnData);
    nghttp2_session_callbacks_set_on_frame_send_callback(callbacks, OnFrameSent);
    nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, OnStreamClosed);
    nghttp2_option_set_no_auto_window_update(options, 1);
    nghttp2_option_set_no_closed_streams(options, 1);
    nghttp2_option_set_stream_reset_rate_limit(options, kMaxResetsPerSecond, kMaxResetsPerSecond);
    nghttp2_session* session = nullptr;
    const auto make =
        connection.is_server() ? nghttp2_session_server_new2 : nghttp2_session_client_new2;
    CHECK_EQ(make(&session, callbacks, &connection, options), 0);
    nghttp2_option_del(options);
    nghttp2_session_callbacks_del(callbacks);
    return session;
  }

  static constexpr nghttp2_data_provider kOutput{{}, ReadOutput};
};

Connection::Connection(net::Loop& loop, std::unique_ptr<net::Socket> socket,
                       std::optional<ServerHooks> hooks)
    : loop_(&loop),
      socket_(std::move(socket)),
      server_hooks_(std::move(hooks)),
      session_(Callbacks::NewSession(*this), nghttp2_session_del),
      logged_in_(!server_hooks_ || security::ThisServer().tokens == nullptr) {
  const nghttp2_settings_entry settings[] = {
      {NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, kMaxCalls},
      {NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, kMaxHeaderBytes}};
  nghttp2_submit_settings(session_.get(), NGHTTP2_FLAG_NONE, settings, std::size(settings));
  // Each call has a window of its own, so one that waits holds up no other.
  nghttp2_session_set_local_window_size(session_.get(), NGHTTP2_FLAG_NONE, 0, 1 << 30);
  socket_->set_handler([this] { Pump(); });
}

Connection::~Connection() {
  for (const auto& [id, call] : calls_) call->connection_ = nullptr;
}

std::shared_ptr<Connection> Connection::Dial(net::Loop& loop, const std::string& address,
                                             const char* path, const std::shared_ptr<Call>& call) {
  const security::Identity& identity = security::ThisServer().identity;
  auto connection = std::make_shared<Connection>(loop, std::make_unique<net::Socket>(loop, address),
                                                 std::nullopt);
  const Metadata headers = RequestHeaders(address, path, identity.certificates != nullptr,
                                          identity.token != nullptr ? identity.token() : "");
  const auto fields = ToFields(headers);
  call->headers_sent_ = true;
  connection->Adopt(nghttp2_submit_request(connection->session_.get(), nullptr, fields.data(),
                                           fields.size(), &Callbacks::kOutput, nullptr),
                    call);
  connection->silence_timer_.emplace(loop, [&self = *connection] { self.CheckSilence(); });
  connection->silence_timer_->RingWithin(std::chrono::seconds(1));
  return connection;
}

void Connection::Start() {
  socket_->LimitSilence(kMaxClientSilence);
  socket_->Attach(*loop_);
}

void Connection::Post(void (Connection::*action)()) {
  net::Loop* const loop = loop_;
  loop->Post([weak = weak_from_this(), loop, action] {
    const std::shared_ptr<Connection> self = weak.lock();
    if (self == nullptr) return;
    if (self->loop_ != loop || self->in_transit_) return self->Post(action);
    if (self->socket_ != nullptr) (*self.*action)();
  });
}

void Connection::SendGoaway() {
  nghttp2_submit_shutdown_notice(session_.get());
  PumpSoon();
}

void Connection::EndRevokedCalls() {
  for (const auto& [id, call] : calls_) {
    if (call->grant_ != nullptr && call->grant_->role() == security::Role::kNone) ServeSoon(*call);
  }
}

void Connection::Adopt(int32_t id, const std::shared_ptr<Call>& call) {
  call->connection_ = this;
  call->loop_ = loop_;
  call->post_ = call->loop_->Poster();
  call->id_ = id;
  call->credit_ = NGHTTP2_INITIAL_WINDOW_SIZE;
  calls_[id] = call;
}

Call* Connection::Find(int32_t id) const {
  const auto found = calls_.find(id);
  return found == calls_.end() ? nullptr : found->second.get();
}

void Connection::OnRequest(int32_t id) {
  if (has_moved_) return;  // The GOAWAY refuses it, and its client repeats it elsewhere.
  Admission admission = server_hooks_->admit(headers_, *socket_);
  if (admission.role != security::Role::kNone && !std::exchange(logged_in_, true)) {
    socket_->OnLoggedIn();
  }
  if (!admission.call.ok()) return EndAtOnce(id, admission.call.status(), {});
  Call& call = **admission.call;
  Adopt(id, *admission.call);
  call.role_ = admission.role;
  call.grant_ = std::move(admission.grant);
  call.has_opened_ = true;
  call.caller_address_ = caller_address_;
  if (headers_.timeout) call.deadline_ = call.loop_->Now() + *headers_.timeout;
}

void Connection::Respond(const Call& call) {
  const auto fields = ToFields(ResponseHeaders());
  nghttp2_submit_response(session_.get(), call.id_, fields.data(), fields.size(),
                          &Callbacks::kOutput);
  PumpSoon();
}

void Connection::EndAtOnce(int32_t id, const absl::Status& status, const Metadata& trailers) {
  Metadata all = ResponseHeaders();
  all.insert(all.end(), trailers.begin(), trailers.end());
  AppendStatus(status, all);
  const auto fields = ToFields(all);
  nghttp2_submit_response(session_.get(), id, fields.data(), fields.size(), nullptr);
  PumpSoon();
}

void Connection::ResumeOutput(const Call& call) {
  nghttp2_session_resume_data(session_.get(), call.id_);
  PumpSoon();
}

// The call ends here and now, since the frame may wait behind a full socket.
void Connection::Reset(Call& call) {
  nghttp2_submit_rst_stream(session_.get(), NGHTTP2_FLAG_NONE, call.id_, NGHTTP2_CANCEL);
  call.has_ended_ = true;
  ServeSoon(call);
}

void Connection::Grant(Call& call, int64_t bytes) {
  if (nghttp2_session_get_stream_remote_close(session_.get(), call.id_) != 0) return;
  call.credit_ += bytes;
  nghttp2_submit_window_update(session_.get(), NGHTTP2_FLAG_NONE, call.id_,
                               static_cast<int32_t>(bytes));
}

void Connection::ServeSoon(Call& call) {
  if (!std::exchange(call.is_due_, true)) due_.push_back(call.shared_from_this());
  PumpSoon();
}

void Connection::MoveTo(Call& call, net::Loop& loop, net::Task arrived) {
  if (calls_.size() > 1) {
    return call.Finish(absl::FailedPreconditionError("this call needs a connection of its own"));
  }
  call.PauseReading();
  has_moved_ = true;
  nghttp2_submit_goaway(session_.get(), NGHTTP2_FLAG_NONE, call.id_, NGHTTP2_NO_ERROR, nullptr, 0);
  destination_ = &loop;
  on_arrival_ = std::move(arrived);
  PumpSoon();
}

void Connection::PumpSoon() {
  if (in_pump_ || std::exchange(pump_is_due_, true)) return;
  loop_.load()->Defer([weak = weak_from_this()] {
    if (const std::shared_ptr<Connection> self = weak.lock()) {
      self->pump_is_due_ = false;
      self->Pump();
    }
  });
}

void Connection::Pump() {
  if (socket_ == nullptr) return;
  const std::shared_ptr<Connection> self = shared_from_this();
  in_pump_ = true;
  absl::Status status = Read();
  ServeCalls();
  status.Update(Write());
  ServeCalls();
  in_pump_ = false;
  nghttp2_session* const session = session_.get();
  if (!status.ok()) return Close(status);
  const bool wants_write = nghttp2_session_want_write(session) != 0;
  if (is_server() ? !wants_write && nghttp2_session_want_read(session) == 0 : calls_.empty()) {
    return Close(absl::UnavailableError("the connection has ended"));
  }
  if (destination_ != nullptr && !pump_is_due_) return Move();
  if (MayRead() || (wants_write && socket_->open() && socket_->unsent_bytes() == 0)) PumpSoon();
}

// A client that has not logged in is read only while it reads its replies, so that refusals cannot
// pile up.
bool Connection::MayRead() const {
  return socket_->readable() && (logged_in_ || socket_->unsent_bytes() == 0);
}

absl::Status Connection::Read() {
  if (!MayRead()) return absl::OkStatus();
  thread_local ByteBuffer input;
  input.Clear();
  const bool open =
      socket_->Read(input, logged_in_ ? kBytesPerTurn : net::TlsSession::kRecordBytes);
  if (!input.empty()) silent_seconds_ = 0;
  const ssize_t taken = nghttp2_session_mem_recv(
      session_.get(), reinterpret_cast<const uint8_t*>(input.data()), input.size());
  if (taken < 0) return BrokenFraming(taken);
  if (!logged_in_) bytes_before_login_ += input.size();
  if (bytes_before_login_ > kMaxBytesBeforeLogin) {
    return absl::UnauthenticatedError("too much was sent without a token");
  }
  if (open) return absl::OkStatus();
  return socket_->failure().ok() ? absl::UnavailableError("the connection was closed")
                                 : socket_->failure();
}

void Connection::ServeCalls() {
  // A hook may add to the list.
  for (size_t i = 0; i < due_.size(); ++i) {  // NOLINT(modernize-loop-convert)
    const std::shared_ptr<Call> call = std::move(due_[i]);
    call->is_due_ = false;
    if (call->closed()) continue;
    // A server does not start on a request whose caller has gone. A caller reads all that came.
    if (!call->has_ended_ || !is_server()) call->Serve();
    if (!call->has_ended_) continue;
    calls_.erase(call->id_);
    call->connection_ = nullptr;
    call->OnClosed(call->status_.value_or(end_));
  }
  due_.clear();
}

absl::Status Connection::Write() {
  if (!socket_->open() || socket_->unsent_bytes() > 0) return socket_->failure();
  thread_local ByteBuffer output;
  output.Clear();
  while (output.size() < kBytesPerTurn / 2) {
    const uint8_t* frame = nullptr;
    const ssize_t size = nghttp2_session_mem_send(session_.get(), &frame);
    if (size < 0) return BrokenFraming(size);
    if (size == 0) break;
    output.Append({reinterpret_cast<const char*>(frame), static_cast<size_t>(size)});
  }
  socket_->Send(output.view());
  return socket_->failure();
}

// The old loop touches nothing once `loop_` has changed.
void Connection::Move() {
  net::Loop* const loop = std::exchange(destination_, nullptr);
  socket_->Detach();
  in_transit_ = true;
  loop_ = loop;
  loop->Post([self = shared_from_this(), loop] {
    self->in_transit_ = false;
    self->socket_->Attach(*loop);
    for (const auto& [id, call] : self->calls_) {
      call->loop_ = loop;
      call->post_ = loop->Poster();
      call->ResumeReading();
    }
    if (const net::Task arrived = std::move(self->on_arrival_); !self->calls_.empty()) arrived();
  });
}

void Connection::CheckSilence() {
  if (++silent_seconds_ > kMaxSilentSeconds) {
    return Close(absl::UnavailableError("it does not answer"));
  }
  if (silent_seconds_ > 1) {
    nghttp2_submit_ping(session_.get(), NGHTTP2_FLAG_NONE, nullptr);
    PumpSoon();
  }
  silence_timer_->RingWithin(std::chrono::seconds(1));
}

void Connection::Close(const absl::Status& why) {
  const std::shared_ptr<Connection> self = shared_from_this();
  socket_.reset();
  silence_timer_.reset();
  due_.clear();
  const auto calls = std::exchange(calls_, {});
  for (const auto& [id, call] : calls) call->connection_ = nullptr;
  for (const auto& [id, call] : calls) {
    call->OnClosed(absl::UnavailableError(why.message()));
  }
  if (server_hooks_) server_hooks_->on_closed(*this);
}

}  // namespace thermos::rpc
