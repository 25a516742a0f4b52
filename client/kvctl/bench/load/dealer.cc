#include "client/kvctl/bench/load/dealer.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace thermos::kvctl {

Dealer::Dealer(const Workload& workload, const Layout& layout, size_t depth)
    : workload_(workload), layout_(layout), depth_(depth), hands_(layout.servers()) {}

Dealer Dealer::Mixing(const Workload& workload, const Layout& layout, size_t depth,
                      double write_share, uint64_t seed) {
  Dealer dealer(workload, layout, depth);
  dealer.write_share_ = write_share;
  dealer.random_ = seed;
  return dealer;
}

Dealer Dealer::Loading(const Workload& workload, const Layout& layout, size_t depth) {
  Dealer dealer(workload, layout, depth);
  dealer.loading_ = true;
  return dealer;
}

// SplitMix64. The standard library's generators and distributions take several times as long.
double Dealer::Draw() {
  uint64_t bits = random_ += 0x9E3779B97F4A7C15;
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return static_cast<double>((bits ^ bits >> 31) >> 11) * 0x1p-53;
}

Access Dealer::NextAccess() {
  const auto number = loading_ ? next_key_++ : static_cast<uint32_t>(workload_.Pick(Draw()));
  if (loading_) return {Workload::Key(number), number, /*write=*/true};
  const bool writes = Draw() < write_share_;
  return {Workload::Key(number), number, writes, static_cast<uint8_t>(writes ? 256 * Draw() : 0)};
}

std::optional<Batch> Dealer::Next() {
  while (!exhausted()) {
    const Access access = NextAccess();
    const size_t server = layout_.ServerOf(access.key());
    std::vector<Access>& hand = hands_[server];
    if (hand.empty()) hand.reserve(depth_);
    hand.push_back(access);
    if (hand.size() == depth_) return Batch{server, std::exchange(hand, {})};
  }
  for (size_t server = 0; server < hands_.size(); ++server) {
    if (!hands_[server].empty()) return Batch{server, std::exchange(hands_[server], {})};
  }
  return std::nullopt;
}

std::vector<size_t> Dealer::PlaceConnections(size_t clients) const {
  // Gives each share to within a percent of the whole.
  constexpr int kSamples = 20'000;
  std::vector<double> work(layout_.servers());
  Dealer sampler = *this;
  for (int i = 0; i < kSamples && !sampler.exhausted(); ++i) {
    ++work[layout_.ServerOf(sampler.NextAccess().key())];
  }

  std::vector<size_t> servers(layout_.servers());
  std::iota(servers.begin(), servers.end(), 0);
  std::vector<size_t> placed = servers;
  std::vector<size_t> connections(layout_.servers(), 1);
  const auto strain = [&](size_t server) { return work[server] / connections[server]; };
  const size_t idle_servers = std::ranges::count(work, 0);
  while (placed.size() < clients + idle_servers) {
    placed.push_back(std::ranges::max(servers, {}, strain));
    ++connections[placed.back()];
  }
  return placed;
}

}  // namespace thermos::kvctl
