#include "cacheserver/stripe/stripe_table.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "cacheserver/stripe/checksum.h"

namespace thermos {
namespace {

// Cleaning opens gaps that the next seals fill, and moving a block costs a Seal and a Retire. So
// one stripe in this many may stay free, and a few more.
constexpr size_t kStripesPerGap = 32;
constexpr size_t kSpareGaps = 2;

}  // namespace

const Layout& StripeTable::Place(ExtentId id, std::string_view bytes) {
  Layout& layout = *CHECK_NOTNULL(layouts_.Add(id, {}));
  for (; !bytes.empty(); bytes.remove_prefix(block_bytes_)) {
    const auto stripe =
        free_.empty() ? static_cast<StripeNumber>(occupants_.size()) : *free_.begin();
    Occupy(stripe, id);
    layout.push_back({stripe, Checksum(bytes.substr(0, block_bytes_))});
  }
  return layout;
}

void StripeTable::Insert(ExtentId id, Layout layout) {
  for (const CodedBlock& block : layout) Occupy(block.stripe, id);
  CHECK(layouts_.Add(id, std::move(layout)));
}

void StripeTable::Occupy(StripeNumber stripe, ExtentId id) {
  while (occupants_.size() <= Raw(stripe)) {
    free_.insert(static_cast<StripeNumber>(occupants_.size()));
    occupants_.emplace_back();
  }
  CHECK_EQ(free_.erase(stripe), 1U);
  occupants_[Raw(stripe)] = id;
}

Delta StripeTable::MakeDelta(ColdPlace place, std::string_view difference, uint64_t least_version) {
  Layout& layout = *CHECK_NOTNULL(layouts_.Find(place.extent));
  Delta delta{place, difference, least_version + 1};
  delta.ForEachBlock(block_bytes_, [&](uint32_t index, size_t, std::string_view) {
    delta.version = std::max(delta.version, layout[index].version + 1);
  });
  delta.ApplyTo(layout, block_bytes_);
  return delta;
}

void StripeTable::Erase(ExtentId id) {
  for (const CodedBlock& block : layouts().at(id)) free_.insert(block.stripe);
  layouts_.Erase(id);
  while (!occupants_.empty() && free_.erase(static_cast<StripeNumber>(occupants_.size() - 1)) > 0) {
    occupants_.pop_back();
  }
}

std::optional<ExtentId> StripeTable::ExtentToMoveDown() const {
  const size_t tolerated = occupants_.size() / kStripesPerGap + kSpareGaps;
  if (free_.size() <= tolerated) return std::nullopt;
  const ExtentId highest = occupants_.back();
  if (free_.size() < tolerated + layouts().at(highest).size()) return std::nullopt;
  return highest;
}

}  // namespace thermos
