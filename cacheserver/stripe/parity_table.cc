#include "cacheserver/stripe/parity_table.h"

#include <glog/logging.h>

#include <algorithm>

#include "common/base/prefetch.h"

namespace thermos {

void ParityTable::Add(MemberIndex member, ExtentId extent, const Layout& layout,
                      std::string_view bytes) {
  const size_t block_bytes = pool_.block_bytes();
  CHECK_EQ(bytes.size(), layout.size() * block_bytes);
  for (uint32_t index = 0; index < layout.size(); ++index) {
    const size_t number = Raw(layout[index].stripe);
    if (number >= stripes_.size()) stripes_.resize(number + 1);
    Stripe& stripe = stripes_[number];
    CHECK_EQ(std::ranges::count(stripe.members, member, &BlockName::member), 0);
    if (stripe.members.empty()) {
      stripe.parity = pool_.Allocate(1);
      std::ranges::fill(stripe.parity.span(), 0);
      bytes_ += block_bytes;
    }
    stripe.members.push_back(NameOf(member, extent, layout, index));
    coder_.Add(row_, member, bytes.substr(index * block_bytes, block_bytes), stripe.parity.span());
  }
}

void ParityTable::ApplyDelta(MemberIndex member, const Layout& layout, const Delta& delta) {
  delta.ForEachBlock(
      pool_.block_bytes(), [&](uint32_t index, size_t offset, std::string_view part) {
        Stripe& stripe = stripes_.at(Raw(layout[index].stripe));
        auto* const listed = std::ranges::find(stripe.members, member, &BlockName::member);
        CHECK(listed != stripe.members.end() && listed->extent == delta.place.extent);
        *listed = NameOf(member, delta.place.extent, layout, index);
        coder_.Add(row_, member, part, stripe.parity.span().subspan(offset, part.size()));
      });
}

void ParityTable::PrefetchStripe(const Layout& layout, const Delta& delta) const {
  const CodedBlock& block = layout.at(delta.place.offset / pool_.block_bytes());
  Prefetch(&stripes_.at(Raw(block.stripe)), sizeof(Stripe));
}

void ParityTable::PrefetchParity(const Layout& layout, const Delta& delta) const {
  constexpr size_t kMostBytes = 2 * kKiB;
  const size_t block_bytes = pool_.block_bytes();
  const Blocks& parity = stripes_[Raw(layout[delta.place.offset / block_bytes].stripe)].parity;
  const size_t offset = delta.place.offset % block_bytes;
  Prefetch(parity.data() + offset,
           std::min({delta.bytes.size(), block_bytes - offset, kMostBytes}));
}

void ParityTable::Remove(MemberIndex member, ExtentId extent, const Layout& layout,
                         std::string_view bytes) {
  const size_t block_bytes = pool_.block_bytes();
  CHECK_EQ(bytes.size(), layout.size() * block_bytes);
  for (uint32_t index = 0; index < layout.size(); ++index) {
    Stripe& stripe = stripes_.at(Raw(layout[index].stripe));
    auto* const listed = std::ranges::find(stripe.members, NameOf(member, extent, layout, index));
    CHECK(listed != stripe.members.end());
    stripe.members.erase(listed);
    if (stripe.members.empty()) {
      stripe.parity = Blocks();
      bytes_ -= block_bytes;
    } else {
      coder_.Add(row_, member, bytes.substr(index * block_bytes, block_bytes),
                 stripe.parity.span());
    }
  }
  while (!stripes_.empty() && stripes_.back().members.empty()) stripes_.pop_back();
}

}  // namespace thermos
