#include "client/kvctl/bench/load/batch_generator.h"

#include <algorithm>
#include <numeric>
#include <utility>

namespace thermos::kvctl {

BatchGenerator::BatchGenerator(const Workload& workload, const Layout& layout, size_t depth)
    : workload_(workload), layout_(layout), depth_(depth), open_batches_(layout.servers()) {}

BatchGenerator BatchGenerator::ForMeasuring(const Workload& workload, const Layout& layout,
                                            size_t depth, double write_share, uint64_t seed) {
  BatchGenerator generator(workload, layout, depth);
  generator.write_share_ = write_share;
  generator.random_ = seed;
  return generator;
}

BatchGenerator BatchGenerator::ForLoading(const Workload& workload, const Layout& layout,
                                          size_t depth) {
  BatchGenerator generator(workload, layout, depth);
  generator.loading_ = true;
  return generator;
}

// SplitMix64. The standard library's generators and distributions take several times as long.
double BatchGenerator::Draw() {
  uint64_t bits = random_ += 0x9E3779B97F4A7C15;
  bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9;
  bits = (bits ^ bits >> 27) * 0x94D049BB133111EB;
  return static_cast<double>((bits ^ bits >> 31) >> 11) * 0x1p-53;
}

KeyOperation BatchGenerator::NextOperation() {
  const auto number = loading_ ? next_key_++ : static_cast<uint32_t>(workload_.Pick(Draw()));
  if (loading_) return {Workload::Key(number), number, /*write=*/true};
  const bool writes = Draw() < write_share_;
  return {Workload::Key(number), number, writes, static_cast<uint8_t>(writes ? 256 * Draw() : 0)};
}

std::optional<Batch> BatchGenerator::Next() {
  while (!exhausted()) {
    const KeyOperation operation = NextOperation();
    const size_t server = layout_.ServerOf(operation.key());
    std::vector<KeyOperation>& open_batch = open_batches_[server];
    if (open_batch.empty()) open_batch.reserve(depth_);
    open_batch.push_back(operation);
    if (open_batch.size() == depth_) return Batch{server, std::exchange(open_batch, {})};
  }
  for (size_t server = 0; server < open_batches_.size(); ++server) {
    if (!open_batches_[server].empty())
      return Batch{server, std::exchange(open_batches_[server], {})};
  }
  return std::nullopt;
}

std::vector<size_t> BatchGenerator::PlaceConnections(size_t clients) const {
  // Gives each share to within a percent of the whole.
  constexpr int kSamples = 20'000;
  std::vector<double> work(layout_.servers());
  BatchGenerator sampler = *this;
  for (int i = 0; i < kSamples && !sampler.exhausted(); ++i) {
    ++work[layout_.ServerOf(sampler.NextOperation().key())];
  }

  std::vector<size_t> servers(layout_.servers());
  std::iota(servers.begin(), servers.end(), 0);
  std::vector<size_t> placed = servers;
  std::vector<size_t> connections(layout_.servers(), 1);
  const auto work_per_connection = [&](size_t server) {
    return work[server] / connections[server];
  };
  const size_t idle_servers = std::ranges::count(work, 0);
  while (placed.size() < clients + idle_servers) {
    placed.push_back(std::ranges::max(servers, {}, work_per_connection));
    ++connections[placed.back()];
  }
  return placed;
}

}  // namespace thermos::kvctl
