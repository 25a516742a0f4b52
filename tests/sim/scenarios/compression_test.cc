// Values are compressed as they go cold.

#include "absl/strings/str_cat.h"
#include "cacheserver/partition/keyspaces.h"
#include "cacheserver/roles/roles.h"
#include "cacheserver/types/collection.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"

namespace thermos {
namespace {

using testing::HasSubstr;

std::string Person(int number) {
  return absl::StrCat(R"({"id":)", number, R"(,"name":"someone","roles":["reader","writer"],)",
                      R"("address":{"street":"Main Street","town":"Anywhere"},"visits":)",
                      number % 7, "}");
}

std::string Markup(int number) {
  return absl::StrCat("<TR CLASS=ROW><TD ALIGN=LEFT>ITEM ", number,
                      "</TD><TH BGCOLOR=WHITE NOWRAP>QUANTITY OUT OF STOCK</TH><IMG SRC=/X.PNG>");
}

class Compression : public testing::Test {
 protected:
  // All keys lie in one partition.
  void Load(const std::string& prefix, const std::function<std::string(int)>& value_of) {
    for (int i = 0; i < 600; ++i) {
      const std::string name = absl::StrCat("{a}", prefix, i);
      cluster.Put(name, data[name] = value_of(i), 3600s);
    }
    cluster.RunUntilHealthy();
  }

  Store& store() {
    return cluster.PrimaryOf("a").FindPrimary(cluster.PartitionOf("a"))->partition().store();
  }
  double StoredShare() { return static_cast<double>(store().cold_bytes()) / store().raw_bytes(); }
  size_t dictionaries() { return store().dictionaries().all().size(); }
  bool IsCompressed(const std::string& name) { return store().FindObject(name)->is_compressed; }
  std::string CompressedKey() {
    return std::ranges::find_if(data, [this](const auto& it) { return IsCompressed(it.first); })
        ->first;
  }

  Scenario cluster{
      {.groups = 1, .block_bytes = 1024, .settings = {.hot_fraction = 0}, .wal = WalMode::kSync}};
  Data data;
};

TEST_F(Compression, SavesMemoryAndSurvivesTwoCrashesAndAPowerCut) {
  Load("person", Person);
  EXPECT_LT(StoredShare(), 0.6);
  cluster.BackupOf("a").Crash();
  cluster.PrimaryOf("a").Crash();
  EXPECT_EQ(cluster.Read(data), data);
  cluster.Heal();
  cluster.RunUntilHealthy();
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_LT(StoredShare(), 0.6);
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(Compression, LeavesNoiseAlone) {
  Random random(1);
  Load("noise", [&random](int /*number*/) {
    std::string value(200, '\0');
    for (char& byte : value) byte = static_cast<char>(random.Bits());
    return value;
  });
  EXPECT_EQ(dictionaries(), 0U);
  EXPECT_LE(cluster.PrimaryOf("a").resources().activity.upkeep.Read()[Upkeep::kTrainings], 4U);
}

TEST_F(Compression, FollowsItsSettingWhileRunning) {
  ASSERT_TRUE(cluster.Configure("compression", "off").ok());
  cluster.RunUntilHealthy();
  Load("person", Person);
  EXPECT_EQ(dictionaries(), 0U);
  ASSERT_TRUE(cluster.Configure("compression", "on").ok());
  cluster.RunUntilHealthy();
  EXPECT_LT(StoredShare(), 0.6) << "what was cold already is compressed too";

  ASSERT_TRUE(cluster.Configure("compression", "off").ok());
  cluster.RunUntilHealthy();
  const size_t saved = store().dictionaries().saved_bytes();
  Load("more", Person);
  EXPECT_LE(store().dictionaries().saved_bytes(), saved);
  EXPECT_EQ(cluster.Read(data), data);
}

TEST_F(Compression, TrainsAgainAfterADriftAndDropsWhatNothingNeeds) {
  Load("old", Person);
  const DictionaryId first = store().dictionaries().all().begin()->first;
  Load("new", Markup);
  EXPECT_LT(StoredShare(), 0.65);
  EXPECT_TRUE(store().dictionaries().all().contains(first));

  for (int i = 0; i < 600; ++i) cluster.Delete(data.extract(absl::StrCat("{a}old", i)).key());
  cluster.RunUntilHealthy();
  EXPECT_FALSE(store().dictionaries().all().contains(first));
  cluster.CutPower();
  cluster.Heal();
  cluster.RunUntilHealthy();
  EXPECT_EQ(cluster.Read(data), data);

  for (const auto& [name, value] : data) cluster.Delete(name);
  cluster.RunUntilHealthy();
  EXPECT_EQ(dictionaries(), 0U);
}

TEST_F(Compression, KeepsAValueCompressedThroughANewExpiry) {
  Load("person", Person);
  const std::string key = CompressedKey();
  ASSERT_TRUE(cluster.Call(ExpireOf(key, 7200s)).expire().found());
  EXPECT_TRUE(IsCompressed(key));
  EXPECT_EQ(cluster.Get(key), data[key]);
}

TEST_F(Compression, ShowsNoCommandAStoredSize) {
  Load("person", Person);
  const std::string key = CompressedKey();
  RedisUser user(cluster, cluster.master());
  const std::string length = absl::StrCat(":", data[key].size());
  EXPECT_EQ(user("STRLEN " + key), length);
  EXPECT_EQ(user("COPY " + key + " b"), ":1");
  EXPECT_EQ(cluster.Get("b"), data[key]);
  EXPECT_EQ(user("DBSIZE"), ":601");
}

TEST_F(Compression, LetsAWalkPassMorePagesThanItHolds) {
  RedisUser user(cluster);
  for (int i = 0; i < 600; ++i) user.Send(std::vector<Words>{{"RPUSH", "a", Person(i)}}).Await();
  cluster.RunUntilHealthy();
  ASSERT_GT(store().dictionaries().saved_bytes(), 20 * kKiB);
  Primary& primary = *cluster.PrimaryOf("a").FindPrimary(cluster.PartitionOf("a"));
  for (const bool streams : {true, false}) {
    FirstKey none;
    PrimaryKeyspace keyspace(primary, none, 0, nullptr);
    PartitionSource source(keyspace);
    Buffer buffer(source, /*max_bytes=*/4 * kKiB);
    const Buffer::Streaming streaming(buffer, streams);
    int met = 0;
    Collection(buffer, "a", ObjectType::kList).tree().VisitAll([&met](const Element& element) {
      return element.value() == Person(met++);
    });
    EXPECT_EQ(buffer.excess(), streams ? Buffer::Excess::kNone : Buffer::Excess::kScratch);
    EXPECT_EQ(met == 600, streams);
  }
}

TEST_F(Compression, NeverServesAValueThatDoesNotDecompress) {
  Load("person", Person);
  const std::string key = CompressedKey();
  while (dictionaries() > 0) {
    store().SetHidden(DictionaryTable::NameOf(store().dictionaries().all().begin()->first), "");
  }
  SimServer& primary = cluster.PrimaryOf("a");
  for (const v1::Operation& operation : {GetOf(key), IncrementOf(key), ExpireOf(key, 1s)}) {
    EXPECT_THAT(cluster.Ask(primary, operation).error().message(),
                HasSubstr("does not decompress"));
  }
  RedisUser user(cluster, cluster.master());
  for (const std::string& command :
       {"APPEND " + key + " x", "MGET b " + key, "COPY " + key + " b"}) {
    EXPECT_THAT(user(command), HasSubstr("does not decompress")) << command;
  }
  EXPECT_TRUE(IsCompressed(key));
  cluster.Put(key, "new");
  EXPECT_EQ(cluster.Get(key), "new");
}

TEST_F(Compression, CrashesOnChangedMemorySoThatParityMendsIt) {
  Load("person", Person);
  const std::string key = CompressedKey();
  const_cast<char&>(store().FindObject(key)->value.front()) ^= 1;
  EXPECT_DEATH((cluster.Ask(cluster.PrimaryOf("a"), GetOf(key)), cluster.RunFor(1s)),
               "cold memory has changed");
}

}  // namespace
}  // namespace thermos
