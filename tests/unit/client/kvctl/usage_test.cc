#include "client/kvctl/keys/usage.h"

#include <gtest/gtest.h>

namespace thermos::kvctl {
namespace {

v1::ScanResponse::Size Hot(const std::string& key, uint64_t bytes,
                           const std::string& pages_id = "") {
  v1::ScanResponse::Size size;
  size.set_key(key);
  size.set_hot_bytes(bytes);
  size.set_pages_id(pages_id);
  return size;
}

v1::ScanResponse::Size ColdPage(const std::string& pages_id, uint64_t bytes) {
  v1::ScanResponse::Size size;
  size.set_is_pages(true);
  size.set_cold_bytes(bytes);
  size.set_pages_id(pages_id);
  return size;
}

TEST(Usage, PagesCountForTheirKeyWhetherTheyComeBeforeOrAfterIt) {
  Usage usage({});
  for (const auto& size : {ColdPage("id", 100), Hot("list:1", 10, "id"), ColdPage("id", 200),
                           ColdPage("freed", 5000), Hot("", 1)}) {
    usage.Add(size);
  }
  usage.EndPartition();
  EXPECT_EQ(usage.total().keys, 2);
  EXPECT_EQ(usage.total().bytes(), 311);
  EXPECT_EQ(usage.LargestKeys().at(0).name, "list:1");
  EXPECT_EQ(usage.LargestKeys().at(0).sum.cold_bytes, 300);
}

TEST(Usage, APrefixEndsAtTheLastDelimiterWithinItsDepth) {
  Usage usage({.skipped_bytes = 2, .depth = 2});
  usage.Add(Hot("a:b:c:d:e", 3));
  usage.Add(Hot("a:b:c", 2));
  usage.Add(Hot("a:b", 1));
  std::vector<std::string> prefixes;
  for (const auto& [prefix, sum] : usage.LargestPrefixes()) prefixes.push_back(prefix);
  EXPECT_EQ(prefixes, (std::vector<std::string>{"a:b:c:", "a:b:", "a:"}));
}

TEST(Usage, ALargePrefixStaysExactAmongCountlessSmallOnes) {
  Usage usage({.limit = 1});
  constexpr size_t kKeys = 2 * Usage::kMaxPrefixes;
  for (size_t i = 0; i < kKeys; ++i) {
    usage.Add(Hot(std::to_string(i) + ":session", 1));
    if (i % 10 == 0) usage.Add(Hot("user:" + std::to_string(i), 1));
  }
  EXPECT_EQ(usage.LargestPrefixes().at(0).first, "user:");
  EXPECT_EQ(usage.LargestPrefixes().at(0).second.keys, kKeys / 10);
  EXPECT_EQ(usage.total().keys, kKeys + kKeys / 10);
}

}  // namespace
}  // namespace thermos::kvctl
