// An HTTP/2 connection that carries gRPC calls, framed by nghttp2 on an event loop.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <unordered_map>
#include <vector>

#include "absl/status/statusor.h"
#include "common/net/socket.h"
#include "common/rpc/call.h"
#include "common/rpc/headers.h"

struct nghttp2_session;

namespace thermos::rpc {

// Only its loop's thread may use it, except for Post. Destroying it breaks its calls without
// running their hooks, so do that only once it has closed or its loop has stopped.
class Connection final : public std::enable_shared_from_this<Connection> {
 public:
  // A server's decision on a request: the call that serves it, or the reason for refusing it.
  struct Admission {
    absl::StatusOr<std::shared_ptr<Call>> call;
    security::Role role = security::Role::kNone;  // kNone unless the caller is known.
    std::shared_ptr<const security::Grant> grant;
  };
  // How a connection on a server calls back into that server.
  struct ServerHooks {
    std::function<Admission(const Headers&, const net::Socket&)> admit;
    std::function<void(Connection&)> on_closed;
  };

  // The most concurrent calls on a connection. A client queues any further ones itself.
  static constexpr uint32_t kMaxCalls = 1024;

  // Starts `call` on a connection of its own, with this server's identity. The connection ends with
  // the call, or after some seconds in which the server has said nothing.
  static std::shared_ptr<Connection> Dial(net::Loop& loop, const std::string& address,
                                          const char* path, const std::shared_ptr<Call>& call);

  // With `hooks`, this is a server's end, whose socket is attached by Start.
  Connection(net::Loop& loop, std::unique_ptr<net::Socket> socket,
             std::optional<ServerHooks> hooks);
  ~Connection();

  // Runs `action` on whichever loop has the connection by then, unless it has closed.
  void Post(void (Connection::*action)());
  void Start();
  // Tells the client to make further calls on a new connection. Those on their way still run.
  void SendGoaway();
  void EndRevokedCalls();

 private:
  friend class Call;
  struct Callbacks;

  bool is_server() const { return server_hooks_.has_value(); }

  // For calls.
  void Respond(const Call& call);
  void EndAtOnce(int32_t id, const absl::Status& status, const Metadata& trailers);
  void ResumeOutput(const Call& call);
  void Reset(Call& call);
  void Grant(Call& call, int64_t bytes);
  void ServeSoon(Call& call);
  void MoveTo(Call& call, net::Loop& loop, net::Task arrived);

  void Adopt(int32_t id, const std::shared_ptr<Call>& call);
  Call* Find(int32_t id) const;
  void OnRequest(int32_t id);

  // Reads once, runs the hooks that are due, and writes.
  void Pump();
  void PumpSoon();
  bool MayRead() const;
  absl::Status Read();
  void ServeCalls();
  absl::Status Write();
  void Move();
  void CheckSilence();
  void Close(const absl::Status& why);

  std::atomic<net::Loop*> loop_;         // During a move, the new one.
  std::unique_ptr<net::Socket> socket_;  // Null once closed.
  const std::optional<ServerHooks> server_hooks_;
  const std::string caller_address_ = is_server() ? socket_->remote_address().ToString() : "";
  std::unique_ptr<nghttp2_session, void (*)(nghttp2_session*)> session_;
  std::unordered_map<int32_t, std::shared_ptr<Call>> calls_;
  std::vector<std::shared_ptr<Call>> due_;
  Headers headers_;  // Of the header block that is being read.
  // The status of a call that ends without this end finishing or cancelling it.
  absl::Status end_ = absl::CancelledError("the call was broken off");
  bool pump_is_due_ = false;
  bool in_pump_ = false;

  bool logged_in_ = false;
  size_t bytes_before_login_ = 0;
  int silent_seconds_ = 0;
  std::optional<net::Timer> silence_timer_;

  net::Loop* destination_ = nullptr;
  net::Task on_arrival_;
  bool has_moved_ = false;
  bool in_transit_ = false;
};

}  // namespace thermos::rpc
