#include <gtest/gtest.h>

#include <random>
#include <string>
#include <vector>

#include "cacheserver/log/record.h"

namespace thermos {
namespace {

constexpr ColdPlace kPlace{ExtentId{uint64_t{3} << 40 | 9}, 4096};

std::vector<Record> OneOfEach() {
  return {
      PutRecord{{"key", "value", 1'700'000'000'000}, kPlace},
      PutRecord{{"", ""}, std::nullopt},
      DeleteHotRecord{"key"},
      DeleteHotRecord{{"page", Space::kPages}},
      PatchRecord{{"key", "\2\1x"}, 7, 300, 2, /*is_sparse=*/true},
      DeleteColdRecord{kPlace},
      SealRecord{kPlace.extent,
                 SealSource::kHot,
                 {{StripeNumber{7}, 0xFFFFFFFF}, {StripeNumber{300}, 0}},
                 "the blocks",
                 "\x05",
                 {kPlace, {ExtentId{1}, 0}}},
      RetireRecord{kPlace.extent, "the blocks"},
      PatchRecord{{"key", "middle", 1'700'000'000'000}, UINT64_MAX, 300, 2},
      SealRecord{kPlace.extent, SealSource::kOutline, {{StripeNumber{7}, 1, uint64_t{3} << 40}}},
      DeltaRecord{{kPlace, "\1\2", 5}},
      DeltaRecord{{kPlace, "", 6}, Object{"key", "value"}},
      HiddenRecord{"name", "value"}};
}

std::string Encode(const std::vector<Record>& records) {
  LogBuffer log;
  {
    EntryWriter entry(log);
    for (const Record& record : records) {
      std::visit([&entry](const auto& each) { entry.Write(each); }, record);
    }
  }
  return std::string(log.From(0));
}

TEST(LogRecords, ComeBackAsWritten) {
  const std::string bytes = Encode(OneOfEach());
  std::string_view log = bytes;
  std::string_view entry = TakeEntry(log).value();
  EXPECT_TRUE(log.empty());
  for (const Record& expected : OneOfEach()) EXPECT_TRUE(TakeRecord(entry) == expected);
  EXPECT_TRUE(entry.empty());
}

TEST(LogRecords, HaveTheDocumentedLayout) {
  EXPECT_EQ(Encode({DeleteHotRecord{"ab"}, DeleteColdRecord{{ExtentId{300}, 16}}}),
            std::string("\x08\0\0\0\x02\x02"
                        "ab\x03\xAC\x02\x10",
                        12));
}

TEST(LogRecords, AnEntryWithoutRecordsLeavesNothing) { EXPECT_EQ(Encode({}), ""); }

TEST(LogRecords, AnIncompleteEntryIsNotTaken) {
  const std::string bytes = Encode(OneOfEach());
  for (size_t size = 0; size < bytes.size(); ++size) {
    std::string_view cut = std::string_view(bytes).substr(0, size);
    EXPECT_FALSE(TakeEntry(cut));
    EXPECT_EQ(cut.size(), size);
  }
}

TEST(LogRecords, ARecordThatIsCutShortIsMalformed) {
  for (const Record& record : OneOfEach()) {
    const std::string bytes = Encode({record}).substr(sizeof(uint32_t));
    for (size_t size = 0; size < bytes.size(); ++size) {
      std::string_view cut = std::string_view(bytes).substr(0, size);
      EXPECT_FALSE(TakeRecord(cut)) << "kind " << record.index() << " at " << size;
    }
  }
}

TEST(LogBuffer, MergesRepeatsAndOverlapsButNoGaps) {
  LogBuffer log(10);
  log.Merge(10, "abc");
  log.Merge(10, "ab");
  log.Merge(14, "e");
  log.Merge(12, "cd");
  EXPECT_EQ(log.From(10), "abcd");
}

TEST(LogBuffer, KeepsRoomForSmallBurstsOnlyWhileTheyLast) {
  LogBuffer log;
  const auto burst = [&log](size_t bytes) {
    log.Append(std::string(bytes, 'x'));
    log.DropBefore(log.end());
    log.Shrink();
  };
  burst(60'000);
  burst(100);
  EXPECT_GE(log.capacity(), 60'000);
  burst(10'000'000);
  EXPECT_LT(log.capacity(), 600'000);
  for (int tick = 0; tick < 8; ++tick) log.Shrink();
  EXPECT_LT(log.capacity(), 10'000);
}

TEST(LogBuffer, AgreesWithAStringThroughGrowthAndShrinking) {
  std::mt19937 random(1);
  LogBuffer log;
  std::string whole;
  for (int step = 0; step < 2000; ++step) {
    const std::string piece(random() % (step % 100 == 0 ? 50'000 : 300), 'a' + step % 26);
    log.Append(piece);
    whole += piece;
    const auto somewhere = [&] { return log.start() + random() % (log.end() - log.start() + 1); };
    if (random() % 3 == 0) log.DropBefore(somewhere());
    if (random() % 9 == 0) {
      whole.resize(somewhere());
      log.DropFrom(whole.size());
    }
    if (random() % 5 == 0) log.Shrink();
    ASSERT_EQ(log.From(log.start()), std::string_view(whole).substr(log.start()));
  }
}

}  // namespace
}  // namespace thermos
