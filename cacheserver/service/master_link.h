// A cacheserver's stream to the master.
#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/node/node.h"
#include "common/rpc/loop.h"

namespace thermos {

// Tries the masters' addresses in turn, for as long as it takes, and says in the log what is wrong.
class MasterLink {
 public:
  MasterLink(Node& node, std::vector<std::string> addresses);
  ~MasterLink();

  // Replaces a heartbeat that has not left yet. Connects if need be. One caller at a time.
  void Send(internal::Heartbeat heartbeat);

  // The node is not called afterwards.
  void Stop() { loop_.Stop(); }

 private:
  class Attendance;

  // Logs a change from one trouble to another, or to none.
  void Note(const std::string& address, const absl::Status& trouble);

  Node& node_;
  const std::vector<std::string> addresses_;
  size_t attempts_ = 0;
  std::shared_ptr<Attendance> attendance_;
  std::optional<absl::StatusCode> noted_;  // For the loop's one thread.
  rpc::Loop loop_;
};

}  // namespace thermos
