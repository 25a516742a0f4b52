// The servers that the master turns away, for status.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "absl/status/status.h"
#include "common/base/clock.h"
#include "common/base/ids.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Without this, only a server's own log would show that it is refused, and it may have the data
// that an operator is about to give up. Times are ServerLiveness::now.
class Refusals {
 public:
  // Records the answer to a heartbeat. A refusal is listed only if the server may have data.
  void Note(const internal::Heartbeat& heartbeat, const absl::Status& answer, Duration now);

  // Lists a refusal, whether or not the server may have data.
  void List(const internal::Heartbeat& heartbeat, const std::string& cause, Duration now);
  // Returns a problem for status, if a listed server is still trying to join.
  std::optional<std::string> Describe(Duration now) const;

 private:
  struct Refusal {
    std::string server;
    std::string cause;
    Duration until{0};
    bool may_have_data = false;
  };

  std::map<ServerId, Refusal> refusals_;
};

}  // namespace thermos
