// A cacheserver's streams to the masters.
#pragma once

#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "cacheserver/node/node.h"
#include "client/channel/loop.h"

namespace thermos {

// Tries the masters' addresses in turn, for as long as it takes, and says in the log what is wrong.
//
// Once a master has named the masters that share its etcd, it attends all at once. So a new leader
// hears from this server at once, whatever has become of the old one.
class MasterLink {
 public:
  MasterLink(Node& node, std::vector<std::string> addresses);
  ~MasterLink();

  // Replaces a heartbeat that has not left yet. Connects if need be. One caller at a time.
  void Send(const internal::Heartbeat& heartbeat);

  // The node is not called afterwards.
  void Stop() { loop_.Stop(); }

 private:
  class Attendance;

  struct Master {
    std::shared_ptr<Attendance> attendance;
    Instant named_at = Instant::max();  // By a master. The given addresses are kept for ever.
  };

  void Learn(const internal::Directive& directive);
  // Logs a change from one trouble to another, or to none.
  void Note(const std::string& address, const absl::Status& trouble);

  Node& node_;
  const std::vector<std::string> addresses_;
  size_t turn_ = 0;

  std::mutex mutex_;
  std::map<std::string, Master> masters_;
  bool attends_all_ = false;
  std::map<std::string, absl::StatusCode> noted_;

  rpc::Loop loop_;
};

}  // namespace thermos
