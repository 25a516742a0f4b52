#include "client/kvctl/bench/load/workload.h"

#include <algorithm>
#include <cmath>
#include <random>

namespace thermos::kvctl {
namespace {

constexpr double kSkew = 0.99;

double Weight(uint64_t number) { return std::pow(static_cast<double>(number + 1), -kSkew); }

double SumOfWeights(uint64_t keys) {
  // Beyond these, an integral is right to nine digits.
  const uint64_t summed = std::min<uint64_t>(keys, 10'000);
  double sum = (std::pow(keys + 0.5, 1 - kSkew) - std::pow(summed + 0.5, 1 - kSkew)) / (1 - kSkew);
  for (uint64_t number = 0; number < summed; ++number) sum += Weight(number);
  return sum;
}

// x to the power of 1 / (1 - kSkew). With std::pow it is the dearest part of an operation.
double HundredthPower(double x) {
  const double x4 = (x * x) * (x * x);
  const double x16 = (x4 * x4) * (x4 * x4);
  const double x32 = x16 * x16;
  return (x32 * x32) * (x32 * x4);
}

}  // namespace

Workload::Workload(uint64_t keys, size_t value_bytes, bool zipf)
    : keys_(keys), value_bytes_(value_bytes), zipf_(zipf), noise_(value_bytes + kWindows, 0) {
  std::mt19937 random;
  std::ranges::generate(noise_, [&] { return static_cast<char>(random()); });
  if (!zipf) return;
  zeta_ = SumOfWeights(keys);
  first_two_ = SumOfWeights(2);
  if (keys > 2) eta_ = (1 - std::pow(2.0 / keys, 1 - kSkew)) / (1 - first_two_ / zeta_);
}

Workload::KeyBytes Workload::Key(uint32_t number) {
  KeyBytes key = {'b', 'e', 'n', 'c', 'h', ':'};
#pragma GCC unroll 10
  for (size_t digit = 0; digit < 10; ++digit, number /= 10) {
    key[key.size() - 1 - digit] = static_cast<char>('0' + number % 10);
  }
  return key;
}

// The method of Gray and others, "Quickly generating billion-record synthetic databases": exact
// for the first two keys, and a continuous approximation for the rest.
uint64_t Workload::Pick(double draw) const {
  if (zipf_) {
    if (draw * zeta_ < first_two_) return draw * zeta_ < 1 ? 0 : 1;
    draw = HundredthPower(eta_ * draw - eta_ + 1);
  }
  return std::min(static_cast<uint64_t>(draw * keys_), keys_ - 1);
}

}  // namespace thermos::kvctl
