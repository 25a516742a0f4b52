#include "client/kvctl/bench/load/workload.h"

#include <algorithm>
#include <cmath>
#include <random>

#include "common/base/fixed.h"

namespace thermos::kvctl {
namespace {

constexpr double kSkew = 0.99;

// There are so many windows that the values in a sample hardly overlap, and so do not compress.
// Each key has 256 adjacent windows. The first byte of a window is its index among those, from
// which IsValueOf finds the variant.
constexpr size_t kWindowStride = 16;
constexpr size_t kWindows = size_t{1} << 19;
constexpr size_t kVariants = 256;
// How many of the values from UseValues each key has.
constexpr size_t kGivenVariants = 4;

size_t FirstWindowOf(uint32_t number) { return (number * 0x9E3779B97F4A7C15 >> 32) % kWindows; }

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
    : keys_(keys), value_bytes_(value_bytes), zipf_(zipf) {
  std::mt19937_64 random;
  const size_t size = kWindows * kWindowStride + value_bytes + value_bytes / 2;
  random_bytes_.reserve(size + sizeof(uint64_t));
  while (random_bytes_.size() < size) AppendFixed(random_bytes_, uint64_t{random()});
  for (size_t window = 0; window < kWindows; ++window) {
    random_bytes_[window * kWindowStride] = static_cast<char>(window % kVariants);
  }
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

std::string_view Workload::Value(uint32_t number, uint8_t variant) const {
  if (!given_.empty()) return given_[(number + variant % kGivenVariants) % given_.size()];
  const size_t first = FirstWindowOf(number);
  const size_t window = first - first % kVariants + (first + variant) % kVariants;
  const size_t parts =
      varies_sizes_ ? kVariants / 2 + (variant + kVariants / 2) % kVariants : kVariants;
  return {&random_bytes_[window * kWindowStride],
          (value_bytes_ * parts + kVariants - 1) / kVariants};
}

bool Workload::IsValueOf(uint32_t number, std::string_view value) const {
  for (size_t variant = 0; !given_.empty() && variant < kGivenVariants; ++variant) {
    if (value == Value(number, variant)) return true;
  }
  return value == Value(number, value.empty() ? 0 : value.front() - FirstWindowOf(number));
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
