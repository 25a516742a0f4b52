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

Term::Term(const EtcdStore& etcd_store, const Clock& clock, const EtcdStore::Page& page,
           std::optional<ClusterMap> map, Duration inherited)
    : etcd_store_(etcd_store),
      clock_(clock),
      fence_(page.fence),
      first_map_(std::move(map)),
      earlier_leases_end_(clock.Now() + WithDrift(inherited)),
      map_revision_(page.map_revision) {}

absl::Status Term::Save(const ClusterMap& map) {
  {
    const std::lock_guard lock(mutex_);
    if (ended_) return Deposed();
    if (!doubt_.ok()) return doubt_;
  }
  const std::string bytes = EncodeMapFile(map);
  const absl::StatusOr<EtcdStore::Page> page = etcd_store_.Store(fence_, map_revision_, bytes);
  if (!page.ok()) {
    Doubt(page.status());
    return page.status();
  }
  // An earlier save that seemed to fail may have been applied, and other masters may have passed
  // its map on, so it must not be overwritten. Unless it is this very map, the term ends, and the
  // next leader goes on from it.
  if (page->fence != fence_ || (!page->applied && page->map != bytes)) {
    End();
    return Deposed();
  }
  map_revision_ = page->map_revision;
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
  doubt_ = absl::OkStatus();
}

void Term::Doubt(absl::Status why) {
  const std::lock_guard lock(mutex_);
  doubt_ = std::move(why);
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
