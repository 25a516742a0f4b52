// The most used keys of a loop's primaries.
#pragma once

#include <mutex>
#include <optional>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Refresh is for the roles' loop. Report is thread-safe.
class HotKeyList {
 public:
  // Ages the primaries' meters and reads them, if that is due.
  void Refresh(Roles& roles);
  void Report(internal::Usage& usage) const;

 private:
  std::optional<Instant> refreshed_at_;
  mutable std::mutex mutex_;
  internal::Usage list_;  // Only its hot keys.
};

}  // namespace thermos
