// Enters the requests of Redis clients in a process's diagnostics.
#pragma once

#include <string_view>

#include "common/redis/reply_list.h"
#include "common/redis/session.h"

namespace thermos::redis {

// Each request of a client counts once in the cluster, on the server that has made its reply. So a
// master does not count the requests that it forwards. A cacheserver does not count those that a
// master has sent for its own purposes, or may send again.
class RequestRecorder {
 public:
  RequestRecorder(Session& session, const ClusterMap* map)
      : session_(session), recorder_(*session.port().diagnostics, session.port().clock(), map) {}

  // The invocation's command is null if the request names none, or has the wrong number of words.
  // `transaction` is set for an EXEC that was not refused.
  void Record(const Invocation& invocation, std::string_view reply, const ReplyTrace& trace,
              const Transaction* transaction);

 private:
  void RecordCommands(const Transaction& transaction, std::string_view reply,
                      const Invocation& exec, bool was_forwarded);
  void Enter(const Invocation& invocation, const Origin* origin, std::string_view reply,
             const ReplyTrace& trace);

  Session& session_;
  CommandRecorder recorder_;
};

// Counts the request if Thermos has no such command or subcommand.
void CountIfUnknown(Args args, CommandStats& stats);

}  // namespace thermos::redis
