#include "client/kvctl/transfer/loading/import_estimate.h"

#include <algorithm>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/records/elements.h"

namespace thermos::kvctl {
namespace {

// These are the rules for sizing in docs/memory.md.
constexpr uint64_t kHeaderBytesPerKey = 4;
constexpr uint64_t kBytesPerExpiry = 8;
constexpr uint64_t kIndexBytesPerKey = 20;
constexpr uint64_t kBytesPerItem = 2;
constexpr uint64_t kBytesPerScore = 8;
constexpr uint64_t kBytesPerEntryId = 16;
constexpr uint64_t kBytesPerGroupRow = 80;
constexpr double kLimitPerDataByte = 1.3;
constexpr uint64_t kLimitWithoutData = 100 * kMiB;
// No value is stored in less than this part of its size.
constexpr uint64_t kBestCompression = 8;

uint64_t StoredBytesOf(const v1::Elements& part) {
  uint64_t bytes =
      kBytesPerScore * part.scores_size() + kBytesPerEntryId * part.entries_size() +
      kBytesPerGroupRow * (part.groups_size() + part.consumers_size() + part.pending_size());
  for (const std::string& item : part.items()) bytes += item.size() + kBytesPerItem;
  // A sorted set that lies in pages has a second tree.
  return part.type() == v1::Elements::SORTED_SET && bytes > kKiB ? 2 * bytes : bytes;
}

}  // namespace

void ImportEstimate::Add(const Record& record) {
  if (!record.elements.continues()) collection_bytes_ = 0;
  if (!record.is_string()) collection_bytes_ += StoredBytesOf(record.elements);
  if (record.elements.has_more()) return;
  if (record.expires_at_ms != 0 && record.expires_at_ms <= now_) {
    ++expired_;
    return;
  }
  const bool expires = record.expires_at_ms != 0 || record.ttl_ms != 0;
  const uint64_t bytes = record.key.size() + record.value.size() + collection_bytes_ +
                         kHeaderBytesPerKey + (expires ? kBytesPerExpiry : 0);
  Tally& tally = tallies_[{record.database, record.elements.type()}];
  ++tally.keys;
  tally.expiring += expires ? 1 : 0;
  tally.bytes += bytes;
  largest_bytes_ = std::max(largest_bytes_, bytes);
}

RecordSink ImportEstimate::Sink(Omissions& omissions) {
  return {.take =
              [this](const Record& record) {
                Add(record);
                return absl::OkStatus();
              },
          .omit =
              [&omissions](const std::string& description, const Record* /*key*/) {
                omissions.Add(description);
                return absl::OkStatus();
              }};
}

ImportEstimate::Tally ImportEstimate::Total() const {
  Tally total;
  for (const auto& [place, tally] : tallies_) {
    total.keys += tally.keys;
    total.bytes += tally.bytes;
  }
  return total;
}

absl::Status ImportEstimate::CheckRoom(const ClusterShape& cluster) const {
  const uint64_t least_bytes = Total().bytes * (cluster.data_shards + cluster.parity_shards) /
                               cluster.data_shards / (cluster.compresses ? kBestCompression : 1);
  if (cluster.evicts || cluster.max_memory_bytes == 0 || least_bytes <= cluster.max_memory_bytes) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError("the keys do not fit. " + DescribeMemory(cluster));
}

std::string ImportEstimate::DescribeMemory(const ClusterShape& cluster) const {
  const Tally total = Total();
  const double parities = cluster.parity_shards;
  const double factor =
      1 + parities * (cluster.hot_fraction + (1 - cluster.hot_fraction) / cluster.data_shards);
  // A key that outweighs its partition has parities of its own size.
  const auto bytes =
      static_cast<uint64_t>(factor * static_cast<double>(total.bytes) +
                            (1 + parities - factor) * static_cast<double>(largest_bytes_)) +
      kIndexBytesPerKey * total.keys;
  const uint64_t per_server = std::max(bytes / cluster.servers, largest_bytes_);
  const uint64_t limit =
      static_cast<uint64_t>(kLimitPerDataByte * static_cast<double>(per_server)) +
      kLimitWithoutData;
  std::string text = absl::StrCat("With ", cluster.data_shards, "+", cluster.parity_shards,
                                  " coding they take about ", HumanBytes(bytes), ", so ",
                                  Counted(cluster.servers, "server"), " need a --max_memory of ",
                                  HumanBytes(limit), " each");
  if (cluster.max_memory_bytes == 0) return text;
  return text + ", and have " + HumanBytes(cluster.max_memory_bytes / cluster.servers);
}

std::string ImportEstimate::Describe(const std::optional<ClusterShape>& cluster,
                                     const Omissions& omissions) const {
  std::vector<std::vector<std::string>> rows = {{"DATABASE", "TYPE", "KEYS", "EXPIRING", "SIZE"}};
  for (const auto& [place, tally] : tallies_) {
    rows.push_back({std::to_string(place.first), NameOf(place.second), HumanCount(tally.keys),
                    HumanCount(tally.expiring), HumanBytes(tally.bytes)});
  }
  std::string text = tallies_.empty() ? "" : Table(rows, 2);
  absl::StrAppend(&text, "Would import ", Counted(Total().keys, "key"));
  if (expired_ > 0)
    absl::StrAppend(&text, ", and leave out ", HumanCount(expired_), " that had expired");
  absl::StrAppend(&text, ".\n", DescribeMemory(cluster.value_or(ClusterShape())), ".\n");
  if (cluster.value_or(ClusterShape()).compresses) {
    text += "That is before compression, after which text and JSON take about half as much.\n";
  }
  if (!cluster) text += "No cluster could be reached, so that is for the default shape.\n";
  if (omissions.count() > 0) {
    absl::StrAppend(&text, "The import needs --skip_unsupported, to skip the ",
                    HumanCount(omissions.count()), " listed above.\n");
  }
  return text;
}

}  // namespace thermos::kvctl
