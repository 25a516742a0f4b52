#include "common/redis/monitor.h"

namespace thermos::redis {

Monitor::Monitor(const ClusterCall& call)
    : session_(call.session),
      reader_(session_.port().diagnostics->feed, call.backend.scheduler(),
              [this](std::string_view lines) { Send(lines); }) {
  if (!call.covers_cacheservers()) return;
  links_.emplace(
      call.backend.scheduler(), call.backend.dialer(),
      [&backend = call.backend] { return backend.map(); }, static_cast<Listener*>(this));
}

void Monitor::OnPush(std::string_view push) {
  ReplyReader reader(push);
  reader.Next();
  Send(reader.Next().text);
}

// A master's link takes them as one push, which it can tell from a reply.
void Monitor::Send(std::string_view lines) {
  if (session_.role() < security::Role::kAdmin) {
    // Its token has been withdrawn, or it has logged in with a lesser one.
    session_.record.is_killed = true;
    return session_.record.wake();
  }
  if (!session_.from_proxy()) return session_.push(lines);
  session_.push(Encode(Protocol::kResp3, [lines](ReplyWriter& out) {
    out.Push(1);
    out.Bulk(lines);
  }));
}

// The reply comes once every server has begun, so no later command is missed.
void StartMonitor(const ClusterCall& call) {
  Session& session = call.session;
  if (session.monitor == nullptr) session.monitor = std::make_unique<Monitor>(call);
  session.record.monitors = true;
  ServerLinks* const links = session.monitor->links();
  if (links == nullptr) return call.done("+OK\r\n");
  links->AskAll({"PING"}, ServerLinks::kPatience, [call](Replies replies) {
    const std::string* const error = FirstError(replies);
    if (error == nullptr) return call.done("+OK\r\n");
    call.backend.scheduler().Defer([call, error = *error] {
      call.session.monitor.reset();
      call.session.record.monitors = false;
      call.done(error);
    });
  });
}

}  // namespace thermos::redis
