// The store, beside std::unordered_map: 16-byte keys and 32-byte values.
#include <benchmark/benchmark.h>
#include <malloc.h>

#include <array>
#include <chrono>
#include <cstring>
#include <fstream>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "cacheserver/heat/heat_filter.h"
#include "cacheserver/store/store.h"
#include "cacheserver/store/system_memory.h"

namespace thermos {
namespace {

constexpr size_t kKeys = 10'000'000;
constexpr size_t kBlockBytes = 32 * kKiB;
constexpr size_t kBatch = 64;
constexpr size_t kLookupBatches = 200'000;

// Fixed sizes suit the map best: one allocation a key, and no pointer to follow out of it.
using Key = std::array<char, 16>;
using Value = std::array<char, 32>;
using Batch = std::array<Key, kBatch>;

template <size_t kBytes>
std::string_view View(const std::array<char, kBytes>& bytes) {
  return {bytes.data(), kBytes};
}

// A key and its value both start with their number.
template <typename Bytes>
Bytes Numbered(uint64_t number) {
  Bytes bytes{};
  std::memcpy(bytes.data(), &number, sizeof number);
  return bytes;
}

uint64_t NumberOf(std::string_view bytes) {
  uint64_t number = 0;
  std::memcpy(&number, bytes.data(), sizeof number);
  return number;
}

size_t ResidentBytes() {
  malloc_trim(0);
  size_t mapped_pages = 0;
  size_t resident_pages = 0;
  std::ifstream("/proc/self/statm") >> mapped_pages >> resident_pages;
  return resident_pages * PageBytes();
}

KeyHash Hash(const Key& key) {
  static const KeyHasher hasher(1);
  return hasher(View(key));
}

uint64_t RandomBelow(uint64_t limit, uint64_t& state) {
  state = state * 6364136223846793005U + 1;
  return (state >> 32) * limit >> 32;
}

struct StoreSubject {
  Entry Put(const Key& key, const Value& value) {
    return store.Put({View(key), View(value)}, Hash(key)).entry;
  }

  uint64_t SumOfValues(const Batch& keys) {
    std::array<KeyHash, kBatch> hashes;
    for (size_t i = 0; i < kBatch; ++i) store.PrefetchBucket(hashes[i] = Hash(keys[i]));
    for (const KeyHash hash : hashes) store.PrefetchObject(hash);
    uint64_t sum = 0;
    for (size_t i = 0; i < kBatch; ++i) {
      sum += NumberOf(store.Find(View(keys[i]), hashes[i])->object().value);
    }
    return sum;
  }

  BlockPool pool{kBlockBytes};
  Store store{pool, KeyHasher(1)};
};

struct MapSubject {
  // The same hash. Without noexcept the map keeps it in each node, which speeds up its searches.
  struct Hasher {
    size_t operator()(const Key& key) const { return Raw(Hash(key)); }
  };

  void Put(const Key& key, const Value& value) { map.emplace(key, value); }

  uint64_t SumOfValues(const Batch& keys) {
    uint64_t sum = 0;
    for (const Key& key : keys) sum += NumberOf(View(map.find(key)->second));
    return sum;
  }

  std::unordered_map<Key, Value, Hasher> map;
};

// Uniformly random keys that are all there; the argument is how many. `overhead_bytes` is the
// resident memory a key takes beyond itself and its value.
template <typename Subject>
void BatchedLookups(benchmark::State& state) {
  const size_t count = state.range(0);
  const size_t resident_before = ResidentBytes();
  Subject subject;
  for (size_t i = 0; i < count; ++i) subject.Put(Numbered<Key>(i), Numbered<Value>(i));
  state.counters["overhead_bytes"] =
      static_cast<double>(ResidentBytes() - resident_before) / count - sizeof(Key) - sizeof(Value);

  uint64_t random = 1;
  for ([[maybe_unused]] const auto iteration : state) {
    Batch keys;
    uint64_t expected = 0;
    for (Key& key : keys) {
      const uint64_t number = RandomBelow(count, random);
      key = Numbered<Key>(number);
      expected += number;
    }
    if (subject.SumOfValues(keys) != expected) return state.SkipWithError("A value is wrong");
  }
  state.SetItemsProcessed(state.iterations() * static_cast<int64_t>(kBatch));
}
BENCHMARK(BatchedLookups<StoreSubject>)
    ->Arg(10'000)
    ->Arg(1'000'000)
    ->Arg(kKeys)
    ->Iterations(kLookupBatches);
BENCHMARK(BatchedLookups<MapSubject>)->Arg(kKeys)->Iterations(kLookupBatches);

// New keys, of which a tenth stays hot. `seal_ns` is the part of a key's time that goes to
// sampling, sealing and tidying.
void BulkLoad(benchmark::State& state) {
  std::chrono::duration<double, std::nano> sealing{};
  StoreSubject subject;
  HeatFilter filter(subject.store, kBlockBytes, 1);
  uint64_t number = 0;
  for ([[maybe_unused]] const auto iteration : state) {
    for (size_t i = 0; i < kBatch; ++i)
      subject.store.PrefetchBucket(Hash(Numbered<Key>(number + i)));
    for (size_t i = 0; i < kBatch; ++i, ++number) {
      filter.OnWrite(subject.Put(Numbered<Key>(number), Numbered<Value>(number)));
    }
    const auto start = std::chrono::steady_clock::now();
    const std::vector<Entry> chosen = filter.ChooseToSeal(0.1);
    if (!chosen.empty()) subject.store.Seal(ExtentId{number}, chosen);
    subject.store.Tidy(static_cast<UnixMillis>(number));
    sealing += std::chrono::steady_clock::now() - start;
  }
  state.counters["seal_ns"] = sealing.count() / static_cast<double>(number);
  state.SetItemsProcessed(static_cast<int64_t>(number));
}
BENCHMARK(BulkLoad)->Iterations(kKeys / kBatch);

}  // namespace
}  // namespace thermos

BENCHMARK_MAIN();
