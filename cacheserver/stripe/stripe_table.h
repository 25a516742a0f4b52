// Which stripes a partition's cold extents are in.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string_view>
#include <vector>

#include "cacheserver/stripe/extent_map.h"
#include "cacheserver/stripe/layout.h"

namespace thermos {

// Parity is as large as the stripes that any member uses, so each member keeps to the lowest.
// Not thread-safe.
class StripeTable {
 public:
  explicit StripeTable(size_t block_bytes) : block_bytes_(block_bytes) {}

  // Gives a new extent the lowest free stripes.
  const Layout& Place(ExtentId id, std::string_view bytes);

  // Enters an extent that an earlier primary placed.
  void Insert(ExtentId id, Layout layout);

  // Takes note of a change in place, and returns it with a version above `least_version`.
  Delta MakeDelta(ColdPlace place, std::string_view difference, uint64_t least_version);

  void Erase(ExtentId id);

  const std::map<ExtentId, Layout>& layouts() const { return layouts_.all(); }

  // The extent in the highest stripe, if so many below it are free that it should move down.
  std::optional<ExtentId> ExtentToMoveDown() const;

 private:
  void Occupy(StripeNumber stripe, ExtentId id);

  const size_t block_bytes_;
  ExtentMap<Layout> layouts_;
  std::vector<ExtentId> occupants_;  // By StripeNumber. The last is never free.
  std::set<StripeNumber> free_;      // The gaps in occupants_.
};

}  // namespace thermos
