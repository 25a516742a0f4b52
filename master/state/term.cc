#include "master/state/term.h"

#include <algorithm>
#include <string>
#include <utility>

#include "master/state/map_file.h"

namespace thermos {
namespace {

absl::Status Deposed() { return absl::UnavailableError("it no longer leads"); }

// Another machine's clock may be a tenth slower.
Duration WithDrift(Duration duration) { return duration + duration / 8; }

}  // namespace

Term::Term(const EtcdStore& etcd_store, const Clock& clock, const EtcdStore::Keys& keys,
           std::optional<ClusterMap> map, Duration inherited)
    : etcd_store_(etcd_store),
      clock_(clock),
      fence_(keys.fence),
      first_map_(std::move(map)),
      earlier_leases_end_(clock.Now() + WithDrift(inherited)),
      map_revision_(keys.map_revision) {}

absl::Status Term::Save(const ClusterMap& map) {
  {
    const std::lock_guard lock(mutex_);
    if (ended_) return Deposed();
    if (!suspension_.ok()) return suspension_;
  }
  const std::string bytes = EncodeMapFile(map);
  const absl::StatusOr<EtcdStore::Keys> keys = etcd_store_.Store(fence_, map_revision_, bytes);
  if (!keys.ok()) {
    SuspendSaves(keys.status());
    return keys.status();
  }
  // An earlier save that seemed to fail may have been applied, and other masters may have passed
  // its map on, so it must not be overwritten. Unless it is this very map, the term ends, and the
  // next leader goes on from it.
  if (keys->fence != fence_ || (!keys->applied && keys->map != bytes)) {
    End();
    return Deposed();
  }
  map_revision_ = keys->map_revision;
  return absl::OkStatus();
}

Duration Term::LongestLease() const {
  const std::lock_guard lock(mutex_);
  return ended_ ? Duration::zero() : std::max(grants_end_ - clock_.Now(), Duration::zero());
}

Duration Term::EarlierLeasesLeft() const {
  return std::max(earlier_leases_end_ - clock_.Now(), Duration::zero());
}

void Term::Confirm(Instant until) {
  const std::lock_guard lock(mutex_);
  grants_end_ = until;
  suspension_ = absl::OkStatus();
}

void Term::SuspendSaves(absl::Status why) {
  const std::lock_guard lock(mutex_);
  suspension_ = std::move(why);
}

void Term::End() {
  const std::lock_guard lock(mutex_);
  ended_ = true;
}

bool Term::ended() const {
  const std::lock_guard lock(mutex_);
  return ended_;
}

}  // namespace thermos
