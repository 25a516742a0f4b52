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

// Only its own log tells a server that it is refused, and it may be the one with the data that an
// operator is about to give up. Times are ServerLiveness::now.
class Refusals {
 public:
  // Takes in how a heartbeat was answered.
  void Note(const internal::Heartbeat& heartbeat, const absl::Status& answer, Duration now);

  // Takes in a refusal that status shows whether or not the server may have data.
  void List(const internal::Heartbeat& heartbeat, const std::string& cause, Duration now);
  // A problem for status, if any such server is still asking.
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
