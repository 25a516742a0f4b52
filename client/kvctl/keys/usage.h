// Adds up the sizes that a scan gives: by prefix, by type, and for the largest keys.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

class Usage {
 public:
  // Beyond either limit, the smaller half of the prefixes is counted as the rest.
  static constexpr size_t kMaxPrefixes = 100'000;
  static constexpr size_t kMaxPrefixBytes = size_t{64} << 20;

  struct Options {
    std::optional<uint32_t> database;
    // A key's prefix ends with the `depth`th delimiter after its first `skipped_bytes`, or with its
    // last one. Without any, it is those bytes alone.
    size_t skipped_bytes = 0;
    std::string delimiter = ":";
    size_t depth = 1;
    size_t limit = 10;  // Of the prefixes and the keys that are listed.
  };

  struct Sum {
    uint64_t bytes() const { return hot_bytes + cold_bytes; }
    Sum& operator+=(const Sum& other);

    uint64_t keys = 0;
    uint64_t hot_bytes = 0;
    uint64_t cold_bytes = 0;
  };

  struct Key {
    std::string name;
    uint32_t database = 0;
    v1::Elements::Type type{};
    Sum sum;
  };

  explicit Usage(Options options) : options_(std::move(options)) {}

  void Add(const v1::ScanResponse::Size& size);
  // Call after each partition's last page. Pages without their key are being freed, and are left
  // out.
  void EndPartition();

  const Sum& total() const { return total_; }
  const std::map<v1::Elements::Type, Sum>& types() const { return types_; }
  // These are the largest first.
  std::vector<std::pair<std::string, Sum>> LargestPrefixes() const;
  std::vector<Key> LargestKeys() const;

 private:
  void Count(Key key);
  std::string_view PrefixOf(std::string_view key) const;
  std::vector<std::pair<std::string, Sum>> SortedPrefixes(size_t count) const;

  const Options options_;
  Sum total_;
  std::map<v1::Elements::Type, Sum> types_;
  std::map<std::string, Sum, std::less<>> prefixes_;
  size_t prefix_bytes_ = 0;
  std::multimap<uint64_t, Key> largest_;  // By bytes.
  std::map<std::string, Key> paged_;      // Of this partition, by the id of their pages.
};

}  // namespace thermos::kvctl
