// What a benchmark reads and writes.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

namespace thermos::kvctl {

// A numbered set of 16-byte keys, each with a value that follows from its number, so that every
// reply can be checked. Thread-safe.
class Workload {
 public:
  static constexpr uint64_t kMaxKeys = 1'000'000'000;
  using KeyBytes = std::array<char, 16>;

  // With `zipf`, key i is picked in proportion to 1 / (i + 1)^0.99, as in YCSB; else evenly.
  Workload(uint64_t keys, size_t value_bytes, bool zipf);

  uint64_t keys() const { return keys_; }
  size_t value_bytes() const { return value_bytes_; }
  static KeyBytes Key(uint32_t number);
  // Random bytes, the same in every run.
  std::string_view Value(uint32_t number) const {
    return {noise_.data() + number % kWindows, value_bytes_};
  }
  // The key that a draw from [0, 1) stands for.
  uint64_t Pick(double draw) const;

 private:
  // How many different values there are: a wrong key's value passes once in so many times.
  static constexpr size_t kWindows = size_t{1} << 20;

  const uint64_t keys_;
  const size_t value_bytes_;
  const bool zipf_;
  std::string noise_;     // Values are windows on it.
  double zeta_ = 0;       // The sum of all keys' weights.
  double first_two_ = 0;  // The sum of the first two.
  double eta_ = 0;
};

}  // namespace thermos::kvctl
