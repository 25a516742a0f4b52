// The Redis proxy's view of its connections. One loop calls these interfaces, and is called back.
#pragma once

#include <memory>
#include <span>
#include <string_view>

#include "common/kv/key.h"
#include "common/map/cluster_map.h"
#include "common/redis/script.h"
#include "common/redis/syntax/command.h"
#include "common/resp/reply_writer.h"
#include "common/resp/request_parser.h"

namespace thermos::redis {

inline bool AsksToBeSentAgain(std::string_view reply) {
  return reply.starts_with("-MOVED ") || reply.starts_with("-TRYAGAIN ") ||
         reply.starts_with("-CLUSTERDOWN ");
}

// A connection to one cacheserver, or to the master that leads.
class Upstream {
 public:
  class Caller {
   public:
    virtual void OnReply(size_t tag, std::string_view reply) = 0;
    // No reply will come. Unless `sent`, the server cannot have seen the last request whole.
    virtual void OnLost(size_t tag, bool sent) = 0;

   protected:
    ~Caller() = default;
  };

  // Hears what a server says unasked.
  class Listener {
   public:
    virtual void OnPush(std::string_view push) = 0;
    virtual void OnBroken(ServerId server) = 0;

   protected:
    ~Listener() = default;
  };

  virtual ~Upstream() = default;

  // Sends `count` requests for a slot, if it is not broken. Later, and within a bounded time,
  // `caller` gets the last one's reply or hears that it is lost. Once a request is refused, so are
  // those for its slot that were sent before the refusal came back.
  virtual void Send(Slot slot, std::string_view requests, size_t count, Caller& caller,
                    size_t tag) = 0;
  // For the requests that are sent from now on.
  virtual void SetProtocol(resp::Protocol protocol) = 0;
  virtual void SetDatabase(Space database) = 0;
  virtual void SetOrigin(const std::shared_ptr<const Origin>& origin) = 0;
  // Sends the texts that it has not sent before.
  virtual void Provide(std::span<const std::shared_ptr<const Script>> scripts) = 0;
  // Sends a request whose reply nobody needs.
  virtual void Tell(resp::Args request) = 0;
  // Breaks it, and tells the callers before it returns.
  virtual void Close() = 0;
  virtual bool broken() const = 0;
};

// The connections to all servers.
class Upstreams {
 public:
  virtual ~Upstreams() = default;

  // Null until the cluster has formed.
  virtual std::shared_ptr<const ClusterMap> map() = 0;

  // Connections that are not broken: the one that all clients share, and one that
  // is the caller's alone for as long as it keeps the pointer.
  virtual Upstream& Shared(const ServerInfo& server) = 0;
  virtual std::shared_ptr<Upstream> Borrow(const ServerInfo& server) = 0;
  // Null if there is none at present.
  virtual Upstream* FindShared(ServerId server) = 0;
  // The same for the connection that brings signals for blocked clients. It carries no step, and so
  // never waits behind one. There is one listener.
  virtual Upstream& ForSignals(const ServerInfo& server, Upstream::Listener& listener) = 0;
  virtual Upstream* FindForSignals(ServerId server) = 0;
  // Null unless another master leads, and answers.
  virtual std::shared_ptr<Upstream> BorrowLeader() = 0;
};

}  // namespace thermos::redis
