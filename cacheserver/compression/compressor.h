// Decides whether a partition's values are compressed as they go cold, and with which dictionary.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "cacheserver/compression/training.h"
#include "cacheserver/store/store.h"
#include "cacheserver/stripe/stripe_table.h"

namespace thermos {

// The compressor asks for a dictionary once there are cold values, and for another when they shrink
// less than they did. Where they do not shrink it compresses nothing, and looks at a sample ever
// more seldom. It only advises: its owner changes the store and logs that. Not thread-safe.
class Compressor {
 public:
  Compressor(Store& store, const StripeTable& stripes, size_t block_bytes);

  // While it is off, what is compressed stays so.
  void Enable(bool enabled);

  // For an object that goes cold: its compressed form until the next call, or itself.
  Object Encode(const Object& object);
  // How many bytes of objects to offer for each byte of a new extent.
  double shrink() const;
  // Says what the objects of a new extent took before and after.
  void OnSealed(size_t bytes_before, size_t bytes);

  // Takes a sample, and returns the work for another thread. Null unless a training is due.
  std::function<void()> BeginTraining();
  bool awaits_training() const { return job_ != nullptr || IsDue(); }

  // The hidden object of a new dictionary, or the removal of one that nothing needs. The owner must
  // set it at once, and must have all of its extents.
  struct HiddenWrite {
    std::string name;
    std::string value;
  };
  std::optional<HiddenWrite> TakeWrite();

  // Tries the present dictionary on one more extent that was sealed without it. False if none is
  // left, or if those that would shrink are enough for a new extent.
  bool ProbeNextExtent();
  // The entries of those extents, once they are enough.
  std::vector<Entry> EntriesToCompress();

 private:
  struct Job {
    std::vector<std::string> values;
    std::string present;
    Training result;
    std::atomic<bool> is_done = false;
  };

  Dictionary* InUse() const;
  void Use(std::optional<DictionaryId> id, double ratio);
  bool IsCandidate(const Object& object) const;
  bool IsDue() const { return enabled_ && is_due_ && store_.cold_live_bytes() > 0; }
  bool HasFullBacklog();
  void CountCandidate(size_t raw_bytes, size_t stored_bytes);
  std::vector<std::string> TakeSample();
  std::optional<HiddenWrite> EndTraining(const Training& training);

  Store& store_;
  const StripeTable& stripes_;
  const size_t block_bytes_;
  bool enabled_ = false;
  std::optional<DictionaryId> present_;
  double expected_ratio_ = 1;
  double shrink_ = 1;
  std::string scratch_;

  // The values that have gone cold in this round, at whose end it looks for drift.
  size_t raw_bytes_ = 0;
  size_t stored_bytes_ = 0;
  size_t round_length_ = 1;  // A factor, which doubles with each training that gains nothing.
  bool is_due_ = true;
  std::shared_ptr<Job> job_;

  ExtentId probed_{};
  std::vector<ExtentId> backlog_;
};

}  // namespace thermos
