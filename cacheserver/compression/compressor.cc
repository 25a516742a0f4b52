#include "cacheserver/compression/compressor.h"

#include <algorithm>
#include <utility>

#include "cacheserver/store/value_reader.h"

namespace thermos {
namespace {

// Sizes are in blocks, so that the simulator's small partitions do all of this too.

// A compressed value has eleven bytes of headers, which a shorter one seldom wins back.
constexpr size_t kLeastCandidateBytes = 48;
// 4 KiB by default. Four times that leaves a twelfth less, and misses the processor's caches more.
constexpr size_t kDictionariesPerBlock = 8;
constexpr size_t kLeastDictionaryBytes = 64;

constexpr size_t kSampledBlocks = 8;
// Bounds the work where few values are candidates.
constexpr size_t kMostSampledExtents = 32;
constexpr size_t kProbedValues = 4;

// The data has drifted when it keeps this much more of its size than the dictionary promised.
constexpr double kDriftFactor = 1.15;
constexpr size_t kRoundsPerPartition = 4;
constexpr size_t kLongestRound = 16;

// The tables of a dictionary take a block, so these keep them to a few parts in a hundred.
constexpr size_t kFreeDictionaries = 4;
constexpr size_t kColdBlocksPerDictionary = 32;

// Warm keys wait until there are enough for a block. Where that would take more than so many, the
// block stays partly empty.
constexpr double kMostShrink = 8;
// Values differ, and it is cheaper to choose too many than to leave a block partly empty.
constexpr double kShrinkMargin = 1.25;

}  // namespace

Compressor::Compressor(Store& store, const StripeTable& stripes, size_t block_bytes)
    : store_(store), stripes_(stripes), block_bytes_(block_bytes) {
  const auto& all = store.dictionaries().all();
  const auto newest =
      std::ranges::max_element(all, {}, [](const auto& each) { return each.second.serial; });
  if (newest != all.end()) Use(newest->first, newest->second.ratio);
}

void Compressor::Enable(bool enabled) {
  if (std::exchange(enabled_, enabled) != enabled) is_due_ = !present_;
}

Dictionary* Compressor::InUse() const {
  return enabled_ && present_ ? store_.dictionaries().Find(*present_) : nullptr;
}

void Compressor::Use(std::optional<DictionaryId> id, double ratio) {
  expected_ratio_ = ratio;
  if (id == present_) return;
  if (Dictionary* const old = present_ ? store_.dictionaries().Find(*present_) : nullptr) {
    old->FreeCompressionTables();
  }
  present_ = id;
  shrink_ = ratio * kMostShrink > 1 ? 1 / ratio : kMostShrink;
  raw_bytes_ = stored_bytes_ = 0;
  probed_ = {};
  backlog_.clear();
}

bool Compressor::IsCandidate(const Object& object) const {
  const size_t bytes = RawValueBytes(object);
  return std::min(kLeastCandidateBytes, block_bytes_ / 4) <= bytes &&
         bytes <= kMaxCompressibleBytes;
}

Object Compressor::Encode(const Object& object) {
  if (!enabled_ || object.is_compressed || !IsCandidate(object)) return object;
  Object stored = object;
  if (Dictionary* const dictionary = InUse();
      dictionary != nullptr && dictionary->Compress(object.value, scratch_)) {
    stored.value = scratch_;
    stored.is_compressed = true;
  }
  CountCandidate(object.value.size(), stored.value.size());
  return stored;
}

void Compressor::CountCandidate(size_t raw_bytes, size_t stored_bytes) {
  raw_bytes_ += raw_bytes;
  stored_bytes_ += stored_bytes;
  if (raw_bytes_ < round_length_ * std::max(kSampledBlocks * block_bytes_,
                                            store_.cold_live_bytes() / kRoundsPerPartition)) {
    return;
  }
  const double ratio = static_cast<double>(stored_bytes_) / static_cast<double>(raw_bytes_);
  is_due_ |= ratio > std::min(kDriftFactor * expected_ratio_, kWorthwhileRatio);
  raw_bytes_ = stored_bytes_ = 0;
}

double Compressor::shrink() const {
  return InUse() != nullptr ? std::clamp(kShrinkMargin * shrink_, 1.0, kMostShrink) : 1;
}

void Compressor::OnSealed(size_t bytes_before, size_t bytes) {
  const double seen = static_cast<double>(bytes_before) / static_cast<double>(bytes);
  shrink_ = (shrink_ + std::min(seen, kMostShrink)) / 2;
}

// Hot values and the newest cold ones are the most like those to come.
std::vector<std::string> Compressor::TakeSample() {
  std::vector<std::string> values;
  size_t bytes = 0;
  const auto sample = [&](const Extent& extent, size_t enough) {
    store_.VisitEntries(extent, [&](const Entry& entry, size_t /*packed_bytes*/) {
      ValueReader reader(store_);
      if (const auto object = IsCandidate(entry.object()) ? reader.Read(entry) : std::nullopt) {
        bytes += values.emplace_back(object->value.substr(0, block_bytes_)).size();
      }
      return bytes < enough;
    });
    return bytes < enough;
  };
  const size_t enough = kSampledBlocks * block_bytes_;
  for (size_t i = 0; i < std::min(store_.hot_extent_count(), kMostSampledExtents); ++i) {
    const Extent& extent = store_.ExtentAt(store_.hot_extent_count() - 1 - i);
    if (extent.kind == Extent::Kind::kOrdinary && !sample(extent, enough / 2)) break;
  }
  auto newest = stripes_.layouts().rbegin();
  for (size_t i = 0; i < std::min(stripes_.layouts().size(), kMostSampledExtents); ++i) {
    if (!sample(*store_.FindCold((newest++)->first), enough)) break;
  }
  return bytes < block_bytes_ ? std::vector<std::string>() : values;
}

std::function<void()> Compressor::BeginTraining() {
  if (job_ != nullptr || !IsDue()) return nullptr;
  is_due_ = false;
  std::vector<std::string> values = TakeSample();
  if (values.empty()) return nullptr;
  job_ = std::make_shared<Job>();
  job_->values = std::move(values);
  if (const Dictionary* const present = InUse()) job_->present = present->bytes();
  const size_t bytes = std::max(block_bytes_ / kDictionariesPerBlock, kLeastDictionaryBytes);
  return [job = job_, bytes] {
    job->result = Train(std::exchange(job->values, {}), job->present, bytes);
    job->is_done = true;
  };
}

std::optional<Compressor::HiddenWrite> Compressor::EndTraining(const Training& training) {
  const auto& all = store_.dictionaries().all();
  DictionaryTable::Item made{0, static_cast<float>(training.ratio),
                             Dictionary(training.dictionary)};
  const bool has_room = all.size() < kFreeDictionaries + store_.cold_bytes() / block_bytes_ /
                                                             kColdBlocksPerDictionary;
  is_due_ = false;
  if (training.dictionary.empty() || !has_room || all.contains(made.dictionary.id())) {
    Use(training.ratio <= kWorthwhileRatio ? present_ : std::nullopt, training.ratio);
    round_length_ = std::min(2 * round_length_, kLongestRound);
    return std::nullopt;
  }
  for (const auto& [id, item] : all) made.serial = std::max(made.serial, item.serial + 1);
  Use(made.dictionary.id(), training.ratio);
  round_length_ = 1;
  return HiddenWrite{DictionaryTable::NameOf(*present_), DictionaryTable::ValueOf(made)};
}

std::optional<Compressor::HiddenWrite> Compressor::TakeWrite() {
  if (job_ != nullptr && job_->is_done) {
    const std::shared_ptr<const Job> job = std::exchange(job_, nullptr);
    if (std::optional<HiddenWrite> write = EndTraining(job->result)) return write;
  }
  // It holds pieces of values, so even the present one does not outlast the data.
  const bool keeps_present = enabled_ && store_.cold_live_bytes() > 0;
  for (const auto& [id, item] : store_.dictionaries().all()) {
    if (store_.dictionaries().IsInUse(id) || (id == present_ && keeps_present)) continue;
    if (id == present_) Use(std::nullopt, 1);
    return HiddenWrite{DictionaryTable::NameOf(id)};
  }
  return std::nullopt;
}

bool Compressor::ProbeNextExtent() {
  Dictionary* const dictionary = InUse();
  const auto& layouts = stripes_.layouts();
  if (dictionary == nullptr || layouts.empty() || layouts.rbegin()->first <= probed_ ||
      HasFullBacklog())
    return false;
  probed_ = layouts.upper_bound(probed_)->first;
  const Extent& extent = *store_.FindCold(probed_);
  std::vector<std::string_view> values;
  size_t candidate_bytes = 0;
  extent.ForEachLive([&](size_t /*offset*/, const Object& object, size_t /*bytes*/) {
    if (object.is_compressed || !IsCandidate(object)) return true;
    candidate_bytes += object.value.size();
    if (values.size() < kProbedValues) values.push_back(object.value);
    return true;
  });
  const auto shrinks = [&](std::string_view value) {
    return dictionary->Compress(value, scratch_);
  };
  if (2 * candidate_bytes > extent.live_bytes && std::ranges::any_of(values, shrinks)) {
    backlog_.push_back(probed_);
  }
  return true;
}

bool Compressor::HasFullBacklog() {
  size_t bytes = 0;
  std::erase_if(backlog_, [&](ExtentId id) {
    const Extent* const extent = store_.FindCold(id);
    bytes += extent != nullptr ? extent->live_bytes : 0;
    return extent == nullptr || extent->live_bytes == 0;
  });
  return static_cast<double>(bytes) >= shrink() * block_bytes_;
}

std::vector<Entry> Compressor::EntriesToCompress() {
  std::vector<Entry> entries;
  if (InUse() == nullptr || !HasFullBacklog()) return entries;
  for (const ExtentId id : backlog_) {
    const std::vector<Entry> live = store_.LiveEntries(id);
    entries.insert(entries.end(), live.begin(), live.end());
  }
  return entries;
}

}  // namespace thermos
