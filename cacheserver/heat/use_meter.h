// Measures how often the most used keys of a partition are used.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "common/base/clock.h"
#include "common/kv/key.h"

namespace thermos {

// Heat counts saturate, so this keeps a few counters of its own, by the Space-Saving method of
// Metwally and others: a key without one takes over the lowest. The busier the partition, the
// smaller the share of uses that it looks at. Not thread-safe.
class UseMeter {
 public:
  // Uses a second, averaged over the last few seconds.
  struct Rate {
    std::string_view key;  // Its first kMaxHotKeyBytes. Valid until the meter next changes.
    Space database{};
    bool truncated = false;
    double reads = 0;
    double writes = 0;
  };

  void OnUse(Key key, bool writes) {
    if (--until_sample_ == 0) Sample(key, writes);
  }

  // Makes earlier uses count for less. Call every tick.
  void Age(Duration elapsed);

  std::vector<Rate> Rates() const;

 private:
  struct Counter {
    double reads = 0;
    double writes = 0;
    bool truncated = false;
    Space database{};
    std::string key;
  };

  void Sample(Key key, bool writes);
  size_t IndexOf(Key key);
  void Resize(size_t count);

  // These three have one element for each counter. A sample searches the hashes and the priorities,
  // which have their own arrays so that they take few cache lines. A priority is the uses of a
  // counter's key, plus those of the keys that had the counter before.
  std::vector<uint32_t> hashes_;
  std::vector<float> priorities_;
  std::vector<Counter> counters_;
  uint32_t until_sample_ = 1;
  uint32_t gap_ = 1;  // The uses that the next sample stands for.
  double uses_ = 0;   // Of all keys. Fades like the counters.
  uint64_t random_state_ = 1;
};

}  // namespace thermos
