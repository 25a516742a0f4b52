// The parity that one backup holds for a group.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "absl/container/inlined_vector.h"
#include "cacheserver/store/block_pool.h"
#include "cacheserver/stripe/coder.h"
#include "cacheserver/stripe/layout.h"

namespace thermos {

// A block for each stripe, and which data blocks are in it.
// Not thread-safe.
class ParityTable {
 public:
  struct Stripe {
    Blocks parity;  // Empty if there are no members.
    absl::InlinedVector<BlockName, 3> members;
  };

  ParityTable(BlockPool& pool, const Coder& coder, ParityRow row)
      : pool_(pool), coder_(coder), row_(row) {}

  // Adds an extent's blocks to their stripes, where the member must have none yet.
  void Add(MemberIndex member, ExtentId extent, const Layout& layout, std::string_view bytes);

  // Takes out what Add put in, and frees the parity that has no members left.
  void Remove(MemberIndex member, ExtentId extent, const Layout& layout, std::string_view bytes);

  // Follows a delta, which `layout` has taken already.
  void ApplyDelta(MemberIndex member, const Layout& layout, const Delta& delta);

  // Hints for a batch of deltas: first PrefetchStripe for all, then PrefetchParity.
  void PrefetchStripe(const Layout& layout, const Delta& delta) const;
  void PrefetchParity(const Layout& layout, const Delta& delta) const;

  // By StripeNumber.
  std::span<const Stripe> stripes() const { return stripes_; }
  ParityRow row() const { return row_; }
  size_t bytes() const { return bytes_; }

 private:
  BlockPool& pool_;
  const Coder& coder_;
  const ParityRow row_;
  std::vector<Stripe> stripes_;
  size_t bytes_ = 0;
};

}  // namespace thermos
