#include "client/kvctl/load/workload.h"

#include <algorithm>
#include <cmath>
#include <random>

#include "absl/strings/str_cat.h"

namespace thermos::kvctl {
namespace {

constexpr double kSkew = 0.99;
// How many different values there are: a wrong key's value passes once in so many times.
constexpr size_t kWindows = size_t{1} << 20;

double Weight(uint64_t number) { return std::pow(static_cast<double>(number + 1), -kSkew); }

}  // namespace

Workload::Workload(uint64_t keys, size_t value_bytes, bool zipf)
    : keys_(keys), value_bytes_(value_bytes), zipf_(zipf), noise_(value_bytes + kWindows, 0) {
  std::mt19937 random;
  std::ranges::generate(noise_, [&] { return static_cast<char>(random()); });
  if (!zipf) return;
  for (uint64_t number = 0; number < keys; ++number) zeta_ += Weight(number);
  if (keys > 2) {
    eta_ = (1 - std::pow(2.0 / keys, 1 - kSkew)) / (1 - (Weight(0) + Weight(1)) / zeta_);
  }
}

std::string Workload::Key(uint64_t number) {
  return absl::StrCat("bench:", absl::Dec(number, absl::kZeroPad10));
}

std::string_view Workload::Value(uint64_t number) const {
  return std::string_view(noise_).substr(number % kWindows, value_bytes_);
}

// The method of Gray and others, "Quickly generating billion-record synthetic databases": exact
// for the first two keys, and a continuous approximation for the rest.
uint64_t Workload::Pick(double draw) const {
  if (zipf_) {
    static const double first_two = Weight(0) + Weight(1);
    if (draw * zeta_ < first_two) return draw * zeta_ < 1 ? 0 : 1;
    draw = std::pow(eta_ * draw - eta_ + 1, 1 / (1 - kSkew));
  }
  return std::min(static_cast<uint64_t>(draw * keys_), keys_ - 1);
}

}  // namespace thermos::kvctl
