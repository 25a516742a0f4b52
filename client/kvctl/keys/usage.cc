#include "client/kvctl/keys/usage.h"

#include <algorithm>

namespace thermos::kvctl {

Usage::Sum& Usage::Sum::operator+=(const Sum& other) {
  keys += other.keys;
  hot_bytes += other.hot_bytes;
  cold_bytes += other.cold_bytes;
  return *this;
}

void Usage::Add(const v1::ScanResponse::Size& size) {
  const Sum sum{size.is_pages() ? 0U : 1U, size.hot_bytes(), size.cold_bytes()};
  Key key{size.key(), size.database(), size.type(), sum};
  if (size.pages_id().empty()) return Count(std::move(key));
  Key& paged = paged_[size.pages_id()];
  if (size.is_pages()) {
    paged.sum += sum;
  } else {
    key.sum += paged.sum;
    key.sum.keys = 1;  // One that is renamed during the scan may come under both names.
    paged = std::move(key);
  }
}

void Usage::EndPartition() {
  for (auto& [id, key] : std::exchange(paged_, {})) {
    if (key.sum.keys > 0) Count(std::move(key));
  }
}

std::string_view Usage::PrefixOf(std::string_view key) const {
  size_t end = options_.skipped_bytes;
  for (size_t part = 0; part < options_.depth; ++part) {
    const size_t found = key.find(options_.delimiter, end);
    if (found == std::string_view::npos) break;
    end = found + options_.delimiter.size();
  }
  return key.substr(0, end);
}

void Usage::Count(Key key) {
  if (options_.database && key.database != *options_.database) return;
  total_ += key.sum;
  types_[key.type] += key.sum;

  const auto [prefix, is_new] = prefixes_.try_emplace(std::string(PrefixOf(key.name)));
  prefix->second += key.sum;
  prefix_bytes_ += is_new ? prefix->first.size() : 0;
  if (prefixes_.size() > kMaxPrefixes || prefix_bytes_ > kMaxPrefixBytes) {
    const auto kept = SortedPrefixes(prefixes_.size() / 2);
    prefixes_ = {kept.begin(), kept.end()};
    prefix_bytes_ = 0;
    for (const auto& [name, sum] : kept) prefix_bytes_ += name.size();
  }

  const uint64_t bytes = key.sum.bytes();
  if (largest_.size() == options_.limit) {
    if (bytes <= largest_.begin()->first) return;
    largest_.erase(largest_.begin());
  }
  largest_.emplace(bytes, std::move(key));
}

std::vector<std::pair<std::string, Usage::Sum>> Usage::SortedPrefixes(size_t count) const {
  std::vector<std::pair<std::string, Sum>> sorted(prefixes_.begin(), prefixes_.end());
  std::ranges::stable_sort(sorted, std::greater(),
                           [](const auto& it) { return it.second.bytes(); });
  sorted.resize(std::min(sorted.size(), count));
  return sorted;
}

std::vector<std::pair<std::string, Usage::Sum>> Usage::LargestPrefixes() const {
  return SortedPrefixes(options_.limit);
}

std::vector<Usage::Key> Usage::LargestKeys() const {
  std::vector<Key> keys;
  for (auto next = largest_.rbegin(); next != largest_.rend(); ++next) keys.push_back(next->second);
  return keys;
}

}  // namespace thermos::kvctl
