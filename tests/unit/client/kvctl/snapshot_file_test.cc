#include "client/kvctl/transfer/records/snapshot_file.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "common/base/limits.h"

namespace thermos::kvctl {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

// The magic, the format, a page for each key, and the summary.
std::vector<std::string> PartsOfSnapshot(const std::vector<std::string>& keys, uint64_t counted) {
  SnapshotEncoder encoder;
  std::vector<std::string> parts = {std::string(kSnapshotMagic),
                                    SnapshotEncoder::Header().substr(kSnapshotMagic.size())};
  for (const std::string& key : keys) {
    v1::SnapshotPage page;
    page.add_records()->set_key(key);
    parts.push_back(encoder.Page(page));
  }
  internal::SnapshotSummary summary;
  summary.add_partitions()->set_keys(counted);
  parts.push_back(encoder.Summary(summary));
  return parts;
}

// The keys, or else the fault. The bytes come a few at a time, as from a pipe.
std::string OutcomeOfReading(const std::vector<std::string>& parts) {
  const std::string file = absl::StrJoin(parts, "");
  size_t offset = 0;
  std::string keys;
  const auto summary = ReadSnapshot(
      "f",
      [&](std::span<char> buffer) {
        const size_t count = file.copy(buffer.data(), std::min<size_t>(buffer.size(), 3), offset);
        offset += count;
        return count;
      },
      [&](const v1::SnapshotPage& page, uint64_t /*offset*/) {
        for (const auto& record : page.records()) keys += record.key();
        return absl::OkStatus();
      });
  if (summary.ok()) return keys;
  EXPECT_TRUE(absl::IsInvalidArgument(summary.status()));
  return std::string(summary.status().message());
}

TEST(SnapshotFile, ReadsWhatWasWritten) {
  EXPECT_EQ(OutcomeOfReading(PartsOfSnapshot({"a", "b", "c"}, 3)), "abc");
  EXPECT_EQ(OutcomeOfReading(PartsOfSnapshot({}, 0)), "");
}

TEST(SnapshotFile, NamesThePartInWhichAnyBitIsFlipped) {
  std::vector<std::string> parts = PartsOfSnapshot({"a", "b"}, 2);
  size_t start = 0;
  for (std::string& part : parts) {
    for (size_t bit = 0; bit < 8 * part.size(); ++bit) {
      part[bit / 8] ^= 1 << bit % 8;
      EXPECT_THAT(OutcomeOfReading(parts), StartsWith(absl::StrCat("f, offset ", start, ": ")));
      part[bit / 8] ^= 1 << bit % 8;
    }
    start += part.size();
  }
}

TEST(SnapshotFile, NoticesACutAnywhere) {
  const std::string file = absl::StrJoin(PartsOfSnapshot({"a", "b"}, 2), "");
  for (size_t size = 0; size < file.size(); ++size) {
    EXPECT_THAT(OutcomeOfReading({file.substr(0, size)}),
                HasSubstr(absl::StrCat("cut short, or damaged here: it ends after ", size, " ")));
  }
}

TEST(SnapshotFile, NoticesWholeFramesThatAreOutOfPlace) {
  const std::vector<std::string> own = PartsOfSnapshot({"a", "b"}, 2);
  const std::vector<std::string> other = PartsOfSnapshot({"x", "b"}, 2);
  const std::string header = SnapshotEncoder::Header();
  EXPECT_THAT(OutcomeOfReading({header, own[3], own[2], own[4]}), HasSubstr("checksum"));
  EXPECT_THAT(OutcomeOfReading({header, own[2], own[2], own[4]}), HasSubstr("checksum"));
  EXPECT_THAT(OutcomeOfReading({header, other[2], own[3], own[4]}), HasSubstr("checksum"));
  EXPECT_THAT(OutcomeOfReading({header, own[2], own[3], own[4], header}), HasSubstr("goes on"));
}

TEST(SnapshotFile, RefusesANewerFormat) {
  std::vector<std::string> parts = PartsOfSnapshot({"a"}, 1);
  parts[1][0] = 3;
  EXPECT_EQ(OutcomeOfReading(parts),
            "f, offset 8: the file has format 3 and this kvctl reads up to 2; use a newer kvctl");
}

// A page for each record: "<" begins a set, "-" goes on with it, and ">" ends it.
std::vector<std::string> SnapshotOfSet(std::string_view marks, uint32_t database = 0) {
  SnapshotEncoder encoder;
  std::vector<std::string> parts = {SnapshotEncoder::Header()};
  for (const char mark : marks) {
    v1::SnapshotPage page;
    v1::SnapshotPage::Record& record = *page.add_records();
    record.set_key("s");
    record.set_database(database);
    record.mutable_elements()->set_type(v1::Elements::SET);
    record.mutable_elements()->add_items("member");
    record.mutable_elements()->set_continues(mark != '<');
    record.mutable_elements()->set_has_more(mark != '>');
    parts.push_back(encoder.Page(page));
  }
  internal::SnapshotSummary summary;
  summary.add_partitions()->set_keys(1);
  parts.push_back(encoder.Summary(summary));
  return parts;
}

TEST(SnapshotFile, ACollectionIsOneKeyAndNeedsItsFirstAndLastPart) {
  EXPECT_EQ(OutcomeOfReading(SnapshotOfSet("<->", 15)), "sss");
  EXPECT_THAT(OutcomeOfReading(SnapshotOfSet("<-")), HasSubstr("'s' lacks its last part"));
  EXPECT_THAT(OutcomeOfReading(SnapshotOfSet("->")), HasSubstr("'s' lacks its first part"));
  EXPECT_THAT(OutcomeOfReading(SnapshotOfSet("<>", 16)), HasSubstr("past its limit"));
}

TEST(SnapshotFile, RefusesWhatNoClusterCouldHaveHeld) {
  EXPECT_THAT(OutcomeOfReading(PartsOfSnapshot({std::string(kMaxKeyBytes + 1, 'k')}, 1)),
              HasSubstr("past its limit"));
  EXPECT_THAT(OutcomeOfReading(PartsOfSnapshot({"a"}, 2)), HasSubstr("counts 2 keys"));
}

}  // namespace
}  // namespace thermos::kvctl
