#include "common/diagnostics/diagnostics.h"

#include <gmock/gmock.h>

#include <thread>

#include "tests/unit/common/net/manual_scheduler.h"
#include "thermos/internal/control.pb.h"

namespace thermos {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::EndsWith;
using testing::Pair;

TEST(CommandStats, AddsUpWhatThreadsCountWhileItIsRead) {
  CommandStats stats;
  std::vector<std::jthread> threads;
  while (threads.size() < 4) {
    threads.emplace_back([&stats] {
      for (int i = 0; i < 1000; ++i) {
        CommandStats::Writer(stats).Of(7, "get").AddCall(1500ns);
        stats.CountError("ERR");
        if (i % 100 == 0) stats.Read();
      }
    });
  }
  threads.clear();
  const metrics::CommandCounts counts = stats.Read();
  EXPECT_EQ(counts.commands.at("get").calls(), 4000);
  EXPECT_EQ(counts.commands.at("get").nanoseconds, 6'000'000);
  EXPECT_THAT(counts.errors, ElementsAre(Pair("ERR", 4000)));
}

TEST(CommandStats, KeepsOnlyShortPlainNames) {
  CommandStats stats;
  for (const char* word : {"JSON.GET", "json.get", "sixteenlettersxx", "a\"}", "pass1", ""}) {
    stats.CountUnknown(word);
  }
  stats.CountUnknown("TRACKING", "client");
  stats.CountError("secret");
  EXPECT_THAT(stats.Read().unknown,
              ElementsAre(Pair("(other)", 4), Pair("client|tracking", 1), Pair("json.get", 2)));
  EXPECT_THAT(stats.Read().errors, ElementsAre(Pair("(other)", 1)));
}

TEST(CommandStats, KeepsOnlySoManyNamesAndStillCountsThose) {
  CommandStats stats;
  for (char first = 'a'; first <= 'z'; ++first) {
    for (char second = 'a'; second <= 'z'; ++second) stats.CountUnknown(std::string{first, second});
  }
  stats.CountUnknown("aa");
  const metrics::CommandCounts::ByName names = stats.Read().unknown;
  EXPECT_EQ(names.size(), CommandStats::kMaxNames + 1);
  EXPECT_EQ(names.at("aa"), 2);
  EXPECT_EQ(names.at("(other)"), 26 * 26 - CommandStats::kMaxNames);
}

TEST(CommandCounts, BucketsEndAtPowersOfTwoAndSurviveAHeartbeat) {
  metrics::CommandCounts counts;
  for (const auto time : {0ns, 1000ns, 1001ns, 2000ns, 4001ns, 1'000'000'000'000ns}) {
    counts.commands["get"].AddCall(time);
  }
  internal::CommandCounts sent;
  counts.WriteTo(sent);
  const auto calls = metrics::CommandCounts::Of(sent).commands["get"].calls_by_time;
  EXPECT_THAT(std::vector(calls.begin(), calls.begin() + 4), ElementsAre(2, 2, 0, 1));
  EXPECT_EQ(calls.back(), 1);
}

TEST(SlowLog, CutsLongCommandsAsRedisDoes) {
  SlowLog log("s1");
  const std::string long_word(130, 'x');
  std::vector<std::string_view> words(40, "w");
  words[1] = long_word;
  log.Add({words}, 20ms, 5000);
  const SlowCommand entry = log.Newest(10).at(0);
  EXPECT_EQ(entry.words.size(), 32);
  EXPECT_EQ(entry.words[1], std::string(128, 'x') + "... (2 more bytes)");
  EXPECT_EQ(entry.words.back(), "... (9 more arguments)");
}

TEST(SlowLog, KeepsTheNewestAndItsIdsRiseWhenTheClockGoesBack) {
  SlowLog log("s1");
  for (int second = 1; second <= 200; ++second) log.Add({}, second * 1ms, second * 1000);
  log.Add({}, 1ms, 199'500);
  const std::vector<SlowCommand> entries = log.Newest(1000);
  EXPECT_EQ(entries.size(), SlowLog::kMaxEntries);
  EXPECT_GT(entries[0].id, entries[1].id);
  EXPECT_EQ(log.spikes().size(), SlowLog::kMaxSpikes);
  EXPECT_EQ(log.spikes().at(199), 199);
}

TEST(CommandFeed, QuotesEveryByteAndStopsWithItsReader) {
  net::ManualScheduler loop;
  CommandFeed feed;
  std::string seen;
  std::optional<CommandFeed::Reader> reader(std::in_place, feed, loop,
                                            [&seen](std::string_view lines) { seen += lines; });
  const std::string_view words[] = {"set", "a\"\\\r\n\x1b\xff"};
  feed.Add({words, Space{3}, "host:1"}, 1'700'000'000'042);
  loop.RunFor();
  EXPECT_EQ(seen, R"(+1700000000.042000 [3 host:1] "set" "a\"\\\r\n\x1b\xff")"
                  "\r\n");
  feed.Add({words}, 0);
  reader.reset();
  loop.RunFor();
  EXPECT_EQ(std::ranges::count(seen, '\n'), 1);
  EXPECT_FALSE(feed.has_readers());
}

TEST(CommandFeed, HoldsOnlySoMuchForALoopThatStandsStill) {
  net::ManualScheduler loop;
  CommandFeed feed;
  std::string seen;
  const CommandFeed::Reader reader(feed, loop, [&seen](std::string_view lines) { seen += lines; });
  const std::string word(5000, 'x');
  const std::vector<std::string_view> words(100, word);
  for (int i = 0; i < 100; ++i) feed.Add({words}, 0);
  loop.RunFor();
  EXPECT_NEAR(seen.size(), CommandFeed::kMaxPendingBytes, 110 * kKiB);
  EXPECT_THAT(seen, EndsWith("x... (3976 more bytes)\"\r\n"));
}

}  // namespace
}  // namespace thermos
