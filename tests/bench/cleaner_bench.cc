// Compares scores for the cleaner by the bytes that it copies for each byte written.
#include <array>
#include <cstdio>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "cacheserver/heat/heat_filter.h"

namespace thermos {
namespace {

constexpr size_t kBlockBytes = 32 * kKiB;
constexpr size_t kKeys = 50'000;  // Some 1,600 extents.
constexpr size_t kValueBytes = 1000;
constexpr double kHotFraction = 0.1;
// As many writes again come first, to reach a steady state.
constexpr size_t kMeasuredWrites = 6 * kKeys;

double Greedy(const Extent& extent, UnixMillis /*now*/) {
  return static_cast<double>(extent.dead_bytes()) / static_cast<double>(extent.live_bytes);
}

double Linear(const Extent& extent, UnixMillis now) {
  return Greedy(extent, now) * static_cast<double>(now - extent.created_at + 1);
}

// A primary's store and maintenance. Each write takes a millisecond.
class Subject {
 public:
  explicit Subject(Cleaner::Score score) : store_(pool_, hasher_, score) {}

  // Returns how many objects the cleaner copied out of cold extents.
  size_t Write(size_t number) {
    const std::string key = std::to_string(kKeys * 10 + number);
    filter_.OnWrite(store_.Put({key, value_}, hasher_(key)).entry);
    store_.Tidy(++now_);
    filter_.Decay({});
    Seal(filter_.ChooseToSeal(kHotFraction));
    size_t copied = 0;
    while (const size_t count = Seal(store_.ColdEntriesToClean(now_))) copied += count;
    return copied;
  }

 private:
  size_t Seal(const std::vector<Entry>& entries) {
    const size_t count = entries.empty() ? 0 : store_.Seal(ExtentId{++seals_}, entries).count;
    while (const std::optional<ExtentId> id = store_.AnyEmptyExtent()) store_.DropExtent(*id);
    return count;
  }

  BlockPool pool_{kBlockBytes};
  const KeyHasher hasher_{1};
  Store store_;
  HeatFilter filter_{store_, kBlockBytes, 1};
  const std::string value_ = std::string(kValueBytes, 'v');
  UnixMillis now_ = 0;
  uint64_t seals_ = 0;
};

// With `skewed`, 80% of the writes go to 20% of the keys.
double CopiedPerWritten(Cleaner::Score score, bool skewed) {
  Subject subject(score);
  std::mt19937_64 random(1);
  for (size_t i = 0; i < kKeys; ++i) subject.Write(i);
  size_t copied = 0;
  for (size_t i = 0; i < 2 * kMeasuredWrites; ++i) {
    size_t number = random() % kKeys;
    if (skewed) number = number / 5 * 5 + (random() % 5 > 0 ? 0 : 1 + random() % 4);
    if (i == kMeasuredWrites) copied = 0;
    copied += subject.Write(number);
  }
  return static_cast<double>(copied) / kMeasuredWrites;
}

void Compare() {
  constexpr std::array<std::pair<const char*, Cleaner::Score>, 3> kScores = {
      {{"greedy", Greedy}, {"linear stability", Linear}, {"square root (in use)", CleaningScore}}};
  std::printf("%-22s %8s %8s\n", "score", "uniform", "80/20");
  for (const auto& [name, score] : kScores) {
    std::printf("%-22s %8.2f %8.2f\n", name, CopiedPerWritten(score, /*skewed=*/false),
                CopiedPerWritten(score, /*skewed=*/true));
  }
}

}  // namespace
}  // namespace thermos

int main() { thermos::Compare(); }
