#include "master/text/wording.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"

namespace thermos {
namespace {

// Keeps a message to a line or two.
constexpr size_t kMaxListedNames = 8;

}  // namespace

std::string CountOf(size_t count, const char* noun) {
  return absl::StrCat(count, " ", noun, count == 1 ? "" : "s");
}

std::string ListNames(const std::vector<std::string>& names) {
  if (names.size() <= kMaxListedNames) return absl::StrJoin(names, ", ");
  return absl::StrCat(absl::StrJoin(names.begin(), names.begin() + kMaxListedNames, ", "), " and ",
                      names.size() - kMaxListedNames, " more");
}

std::string CodingName(size_t data_shards, size_t parity_shards) {
  return absl::StrCat(data_shards, "+", parity_shards, " coding");
}

std::string ClusterName(ClusterId id) {
  return absl::StrCat("cluster ", absl::Hex(Raw(id), absl::kZeroPad16));
}

std::string DescribeMap(const ClusterMap& map) {
  return absl::StrCat(ClusterName(map.cluster_id), ": ", CountOf(map.servers.size(), "server"),
                      ", ", CodingName(map.data_shards(), map.parity_shards()), ", ",
                      CountOf(map.partition_count(), "partition"), ", map version ", map.version);
}

}  // namespace thermos
