#include "cacheserver/heat/sample_pool.h"

#include <glog/logging.h>

#include <algorithm>

namespace thermos {
namespace {

// This many bytes are sampled for each byte that goes cold. The cost of sampling grows in
// proportion.
constexpr size_t kSampledPerSealed = 8;

}  // namespace

void SamplePool::Add(const Entry& entry, size_t packed_bytes) {
  const Heat heat = Heat::Of(entry.heat());
  const int score =
      std::max(idle_count_, heat.count + (heat.level == Heat::kHot ? kSecondChanceUses : 0));
  by_score_[score].push_back({entry, packed_bytes});
  ++count_;
  bytes_ += packed_bytes;

  if (score == idle_count_ && !idle_prefix_.Offer(packed_bytes)) full_ = true;
  if (bytes_ >= kSampledPerSealed * block_bytes_ &&
      bytes_ >= kSampledPerSealed * GoodExtentBytes(bytes_ / count_, block_bytes_)) {
    full_ = true;
  }
}

SamplePool::Selection SamplePool::TakeLeastUsed(size_t most_bytes) {
  Selection selection{.entries = LeastUsed(most_bytes)};
  const size_t count = selection.entries.size();
  CHECK_GT(count, 0U);
  size_t total_uses = 0;
  int highest_count = 0;
  for (const Entry& entry : selection.entries) {
    const int uses = Heat::Of(entry.heat()).count;
    entry.heat() = Heat{Heat::kCold, uses}.byte();
    total_uses += uses;
    highest_count = std::max(highest_count, uses);
  }
  DropHotKeysToWarm(highest_count);
  selection.mean_count = static_cast<int>((total_uses + count / 2) / count);
  return selection;
}

std::vector<Entry> SamplePool::LeastUsed(size_t most_bytes) const {
  std::vector<Entry> entries;
  PrefixFinder finder(block_bytes_);
  size_t bytes = 0;
  const auto offer = [&](const Sample& sample) {
    if (!finder.Offer(sample.packed_bytes)) return false;
    entries.push_back(sample.entry);
    bytes += sample.packed_bytes;
    return bytes < most_bytes;
  };
  for (const std::vector<Sample>& samples : by_score_) {
    if (!std::ranges::all_of(samples, offer)) break;
  }
  entries.resize(finder.Best().count);
  return entries;
}

void SamplePool::DropHotKeysToWarm(int highest_count) {
  for (int score = 0; score <= highest_count + kSecondChanceUses; ++score) {
    for (const Sample& sample : by_score_[score]) {
      const Heat heat = Heat::Of(sample.entry.heat());
      if (heat.level == Heat::kHot) sample.entry.heat() = Heat{Heat::kWarm, heat.count}.byte();
    }
  }
}

}  // namespace thermos
