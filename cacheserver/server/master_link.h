// A cacheserver's streams to the masters.
#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "cacheserver/node/node.h"
#include "common/rpc/connection.h"

namespace thermos {

// Tries the masters' addresses in turn, for as long as it takes, and says in the log what is wrong.
//
// Once a master has named the masters that share its etcd, it keeps a stream to each. So a new
// leader hears from this server at once, whatever has become of the old one. For its loop alone.
class MasterLink {
 public:
  MasterLink(net::Loop& loop, Node& node, std::vector<std::string> addresses);
  ~MasterLink();

  // Replaces a heartbeat that has not left yet. Connects if need be.
  void Send(const internal::Heartbeat& heartbeat);

 private:
  class MasterCall;
  struct Master {
    std::shared_ptr<MasterCall> call;
    std::shared_ptr<rpc::Connection> connection;
    // When a master last named it. The addresses that were given at the start never expire.
    Instant named_at = Instant::max();
  };

  void Learn(const internal::Directive& directive);
  // Logs a change from one trouble to another, or to none.
  void Note(const std::string& address, const absl::Status& trouble);

  net::Loop& loop_;
  Node& node_;
  const std::vector<std::string> addresses_;
  size_t turn_ = 0;
  std::map<std::string, Master> masters_;
  bool calls_all_ = false;
  std::map<std::string, absl::StatusCode> noted_;
};

}  // namespace thermos
