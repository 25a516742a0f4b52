#include "cacheserver/types/hyperloglog.h"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <numbers>

#include "common/base/fixed.h"

namespace thermos {
namespace {

constexpr std::string_view kMagic = "HYLL";
constexpr size_t kHeaderBytes = 16;
constexpr char kDense = 0;
constexpr char kSparse = 1;
constexpr size_t kDenseBytes = HyperLogLog::kRegisters * 6 / 8;
// Redis's default for hll-sparse-max-bytes.
constexpr size_t kMaxSparseBytes = 3000;
constexpr int kMaxSparseValue = 32;

// The low bits of a hash choose a register, which keeps the longest run of zeros in the others.
constexpr int kIndexBits = 14;
constexpr int kRankBits = 64 - kIndexBits;

// Austin Appleby's MurmurHash64A, with Redis's seed.
uint64_t HashOfElement(std::string_view bytes) {
  constexpr uint64_t kSeed = 0xADC83B19;
  constexpr uint64_t kFactor = 0xC6A4A7935BD1E995;
  const auto fold = [](uint64_t word) { return word ^ word >> 47; };
  uint64_t hash = kSeed ^ bytes.size() * kFactor;
  while (bytes.size() >= sizeof(uint64_t)) {
    hash = (hash ^ fold(TakeFixed<uint64_t>(bytes) * kFactor) * kFactor) * kFactor;
  }
  if (!bytes.empty()) {
    uint64_t rest = 0;
    std::memcpy(&rest, bytes.data(), bytes.size());
    hash = (hash ^ rest) * kFactor;
  }
  return fold(fold(hash) * kFactor);
}

// The corrections for empty and for full registers, from Otmar Ertl, "New cardinality estimation
// algorithms for HyperLogLog sketches". Each series is summed until it stops changing.
double Sigma(double share) {
  if (share == 1) return INFINITY;
  double sum = share;
  for (double weight = 1, before = -1; sum != before; weight *= 2) {
    before = sum;
    share *= share;
    sum += share * weight;
  }
  return sum;
}

double Tau(double share) {
  if (share == 0 || share == 1) return 0;
  double sum = 1 - share;
  for (double weight = 0.5, before = -1; sum != before; weight /= 2) {
    before = sum;
    share = std::sqrt(share);
    sum -= (1 - share) * (1 - share) * weight;
  }
  return sum / 3;
}

}  // namespace

HyperLogLog::Fault HyperLogLog::Merge(std::string_view stored) {
  if (stored.size() < kHeaderBytes || !stored.starts_with(kMagic)) return Fault::kOtherString;
  const char encoding = stored[kMagic.size()];
  stored.remove_prefix(kHeaderBytes);
  if (encoding == kSparse) return MergeSparse(stored);
  if (encoding != kDense || stored.size() != kDenseBytes) return Fault::kOtherString;
  MergeDense(stored);
  return Fault::kNone;
}

HyperLogLog::Fault HyperLogLog::MergeSparse(std::string_view runs) {
  size_t next = 0;
  while (!runs.empty()) {
    const auto code = TakeFixed<uint8_t>(runs);
    const uint8_t value = code >= 0x80 ? (code >> 2 & 0x1F) + 1 : 0;
    size_t length = code & (value > 0 ? 0x03 : 0x3F);
    if (code >> 6 == 1) {
      if (runs.empty()) return Fault::kCorrupted;
      length = length << 8 | TakeFixed<uint8_t>(runs);
    }
    const size_t end = next + length + 1;
    if (end > kRegisters) return Fault::kCorrupted;
    for (; value > 0 && next < end; ++next) registers_[next] = std::max(registers_[next], value);
    next = end;
  }
  return next == kRegisters ? Fault::kNone : Fault::kCorrupted;
}

// Three bytes hold four registers.
void HyperLogLog::MergeDense(std::string_view packed) {
  is_dense_ = true;
  for (size_t first = 0; first < kRegisters; first += 4) {
    uint32_t group = 0;
    std::memcpy(&group, packed.data() + first / 4 * 3, 3);
    for (size_t i = first; i < first + 4; ++i, group >>= 6) {
      registers_[i] = std::max<uint8_t>(registers_[i], group & 0x3F);
    }
  }
}

bool HyperLogLog::Add(std::string_view element) {
  const uint64_t hash = HashOfElement(element);
  const int rank = std::min(std::countr_zero(hash >> kIndexBits), kRankBits) + 1;
  uint8_t& held = registers_[hash % kRegisters];
  if (rank <= held) return false;
  held = rank;
  return true;
}

uint64_t HyperLogLog::Estimate() const {
  std::array<int, 64> registers_by_value{};
  for (const uint8_t value : registers_) ++registers_by_value[value];
  constexpr double kAll = kRegisters;
  double sum = kAll * Tau((kAll - registers_by_value[kRankBits + 1]) / kAll);
  for (int value = kRankBits; value > 0; --value) sum = (sum + registers_by_value[value]) / 2;
  sum += kAll * Sigma(registers_by_value[0] / kAll);
  // Only registers that no elements can produce reach the limit.
  const double estimate = 0.5 / std::numbers::ln2 * kAll * kAll / sum;
  return estimate < 0x1p63 ? std::llround(estimate) : INT64_MAX;
}

std::string HyperLogLog::Encode() const {
  constexpr uint64_t kStaleCount = uint64_t{1} << 63;
  std::string stored(kMagic);
  AppendFixed(stored, uint32_t{kSparse}, kStaleCount);
  if (!is_dense_ && AppendSparse(stored)) return stored;
  stored.resize(kHeaderBytes);
  stored[kMagic.size()] = kDense;
  AppendDense(stored);
  return stored;
}

bool HyperLogLog::AppendSparse(std::string& stored) const {
  for (size_t next = 0; next < kRegisters;) {
    const int value = registers_[next];
    const size_t limit = value == 0 ? kRegisters : std::min(next + 4, kRegisters);
    size_t further = 0;
    for (++next; next < limit && registers_[next] == value; ++next) ++further;
    if (value == 0 && further >= 0x40) stored.push_back(static_cast<char>(0x40 | further >> 8));
    stored.push_back(static_cast<char>(value == 0 ? further : 0x80 | (value - 1) << 2 | further));
    if (value > kMaxSparseValue || stored.size() > kMaxSparseBytes) return false;
  }
  return true;
}

void HyperLogLog::AppendDense(std::string& stored) const {
  stored.resize(kHeaderBytes + kDenseBytes);
  for (size_t first = 0; first < kRegisters; first += 4) {
    uint32_t group = 0;
    for (size_t i = 0; i < 4; ++i) group |= registers_[first + i] << 6 * i;
    std::memcpy(stored.data() + kHeaderBytes + first / 4 * 3, &group, 3);
  }
}

}  // namespace thermos
