// What a benchmark reads and writes.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace thermos::kvctl {

// A numbered set of 16-byte keys, each with a few values that follow from its number. So a write
// changes its key, and every reply can still be checked. Thread-safe, once it is set up.
class Workload {
 public:
  static constexpr uint64_t kMaxKeys = 1'000'000'000;
  using KeyBytes = std::array<char, 16>;

  // With `zipf`, key i is picked in proportion to 1 / (i + 1)^0.99, as in YCSB; else evenly.
  Workload(uint64_t keys, size_t value_bytes, bool zipf);

  // The values of a key then have from half to one and a half times the size.
  void VarySizes() { varies_sizes_ = true; }
  // Uses these values in turn, instead of random bytes. There must be at least one.
  void UseValues(std::vector<std::string> values) { given_ = std::move(values); }

  uint64_t keys() const { return keys_; }
  static KeyBytes Key(uint32_t number);
  // One of a key's values. Without UseValues it is random bytes, which are the same in every run.
  // Keys are loaded with variant 0.
  std::string_view Value(uint32_t number, uint8_t variant) const;
  bool IsValueOf(uint32_t number, std::string_view value) const;
  // The key that a draw from [0, 1) stands for.
  uint64_t Pick(double draw) const;

 private:
  const uint64_t keys_;
  const size_t value_bytes_;
  const bool zipf_;
  bool varies_sizes_ = false;
  std::vector<std::string> given_;
  std::string random_bytes_;  // Each value is a substring of this, called a window.
  double zeta_ = 0;           // The sum of all keys' weights.
  double first_two_ = 0;      // The sum of the first two.
  double eta_ = 0;
};

}  // namespace thermos::kvctl
