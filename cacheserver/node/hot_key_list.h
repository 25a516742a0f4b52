// The most used keys of a server's primaries.
#pragma once

#include <mutex>
#include <optional>

#include "cacheserver/roles/roles.h"
#include "thermos/internal/control.pb.h"

namespace thermos {

// Refresh has one caller at a time. Report is thread-safe, and takes no role's lock.
class HotKeyList {
 public:
  // Ages the primaries' meters and reads them, if that is due.
  void Refresh(Roles& roles, const View& view);
  void Report(internal::Usage& usage) const;

 private:
  std::optional<Instant> refreshed_at_;
  mutable std::mutex mutex_;
  internal::Usage list_;  // Only its hot keys.
};

}  // namespace thermos
