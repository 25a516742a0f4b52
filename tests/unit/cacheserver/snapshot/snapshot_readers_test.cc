// Partitions of a simulated cluster are read, while they change and while things go wrong.
#include "cacheserver/snapshot/snapshot_readers.h"

#include <random>

#include "absl/strings/str_cat.h"
#include "tests/sim/scenarios/redis_user.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/v1/snapshot.pb.h"

namespace thermos {
namespace {

MATCHER_P(IsAbortedFor, cause, "") {
  return absl::IsAborted(arg) && std::string(arg.message()).find(cause) != std::string::npos;
}

struct ServersReaders : SnapshotReaders {
  explicit ServersReaders(SimServer& server, size_t memory_bytes = SIZE_MAX)
      : SnapshotReaders(server, memory_bytes), server(server) {}

  SimServer& server;
};

// One pass through the partition of "a".
class Pass {
 public:
  Pass(Scenario& cluster, ServersReaders& readers, uint64_t reader = 1)
      : cluster_(cluster), readers_(readers) {
    request.set_cluster_id(Raw(cluster.map().cluster_id));
    request.set_slot(Raw(SlotOf("a")));
    request.set_reader(reader);
  }

  absl::Status ReadPage(Duration patience = 100ms) {
    std::optional<absl::StatusOr<v1::SnapshotResponse>> answer;
    readers_.Read(readers_.server.node().loop(0), request, patience,
                  [&answer](const auto& response) { answer = response; });
    cluster_.RunUntil("a page is read", [&answer] { return answer.has_value(); });
    if (!answer->ok()) return answer->status();
    for (const v1::SnapshotPage::Record& record : (*answer)->page().records()) {
      if (!record.elements().continues()) {
        EXPECT_TRUE(found.emplace(record.key(), record.value()).second) << record.key() << " twice";
      }
      for (const std::string& item : record.elements().items()) found.at(record.key()) += item;
    }
    over = (*answer)->last();
    request.set_page(request.page() + 1);
    return absl::OkStatus();
  }

  Data ReadRest() {
    absl::Status status;
    while (status.ok() && !over) status = ReadPage(kMaxPatience);
    EXPECT_EQ(status, absl::OkStatus());
    return found;
  }

  v1::SnapshotRequest request;
  Data found;
  bool over = false;

 private:
  Scenario& cluster_;
  ServersReaders& readers_;
};

// One partition has several pages of keys, most of them cold.
class Snapshots : public testing::Test {
 protected:
  static constexpr int kKeys = 7000;

  Snapshots() {
    Change(0, kKeys, /*put_share=*/1, /*delete_share=*/0);
    cluster.RunUntilHealthy();
  }

  // Gives that share of the keys from `first` to `end` new values, and deletes that share.
  void Change(int first, int end, double put_share, double delete_share) {
    v1::BatchRequest batch;
    for (int number = first; number < end; ++number) {
      const std::string key = absl::StrCat("{a}", number);
      const double draw = std::uniform_real_distribution<>()(random);
      if (draw < put_share) {
        *batch.add_operations() = PutOf(key, data[key] = absl::StrCat(random()));
      } else if (draw < put_share + delete_share) {
        *batch.add_operations() = DeleteOf(key);
        data.erase(key);
      }
    }
    const v1::BatchResponse response = cluster.Call(std::move(batch));
    for (const v1::Result& result : response.results()) ASSERT_FALSE(result.has_error());
  }

  void MovePartitionTo(SimServer& server) {
    ASSERT_EQ(cluster.MoveRole(cluster.PartitionOf("a"), server), absl::OkStatus());
    cluster.RunUntil("it has moved", [&] { return &cluster.PrimaryOf("a") == &server; });
    cluster.RunUntilHealthy();
  }

  Scenario cluster{{.groups = 1, .block_bytes = 4096}};
  std::mt19937 random{1};
  Data data;
  SimServer& primary = cluster.PrimaryOf("a");
  ServersReaders readers{primary};
};

TEST_F(Snapshots, ShowTheInstantOfTheFirstPageWhileKeysChangeAndTheIndexGrows) {
  const Data at_start = data;
  Pass pass(cluster, readers);
  while (!pass.over) {
    ASSERT_EQ(pass.ReadPage(), absl::OkStatus());
    Change(0, 3 * kKeys, 0.4, 0.1);
  }
  EXPECT_GT(pass.request.page(), 3);
  EXPECT_TRUE(pass.found == at_start);
}

TEST_F(Snapshots, KeepWhatIsDeletedWhileTheIndexShrinks) {
  const Data at_start = data;
  Pass pass(cluster, readers);
  ASSERT_EQ(pass.ReadPage(), absl::OkStatus());
  Change(0, kKeys, 0, 0.99);
  cluster.RunUntilHealthy();
  EXPECT_TRUE(pass.ReadRest() == at_start);
}

TEST_F(Snapshots, ShowCollectionsAsTheyWereWhileTheirPagesChange) {
  RedisUser run(cluster);
  for (const std::string key : {"{a}changed", "{a}deleted", "{a}renamed"}) {
    for (int i = 0; i < 150; ++i) {
      std::string request = "RPUSH " + key;
      for (int j = 0; j < 100; ++j) {
        const std::string element = absl::StrCat(random(), std::string(90, 'e'));
        request += " " + element;
        data[key] += element;
      }
      run(request);
    }
  }
  Pass pass(cluster, readers);
  while (!pass.over) {
    ASSERT_EQ(pass.ReadPage(), absl::OkStatus());
    run("DEL {a}deleted; RENAME {a}renamed {a}other; LSET {a}other -1 new; LTRIM {a}changed 9 -99");
    cluster.RunUntilHealthy();
  }
  EXPECT_GT(pass.request.page(), 5);
  EXPECT_TRUE(pass.found == data);
}

TEST_F(Snapshots, EachReaderHasItsOwnInstant) {
  Pass early(cluster, readers, 1);
  Pass late(cluster, readers, 2);
  const Data at_early = data;
  ASSERT_EQ(early.ReadPage(), absl::OkStatus());
  Change(0, kKeys, 0.3, 0.3);
  const Data at_late = data;
  ASSERT_EQ(late.ReadPage(), absl::OkStatus());
  Change(0, kKeys, 0.3, 0.3);
  EXPECT_TRUE(late.ReadRest() == at_late);
  EXPECT_TRUE(early.ReadRest() == at_early);
}

TEST_F(Snapshots, ShowNoWriteThatABackupLacksEvenInAsync) {
  ASSERT_EQ(cluster.Configure("sync", "async"), absl::OkStatus());
  cluster.RunUntilHealthy();
  cluster.WithholdLogFrom(cluster.BackupOf("a"));
  cluster.Put("a", data["a"] = "acknowledged, but on one backup");
  EXPECT_THAT(Pass(cluster, readers).ReadPage(), IsAbortedFor("waiting for a backup"));
  cluster.Heal();
  EXPECT_TRUE(Pass(cluster, readers).ReadRest() == data);
}

TEST_F(Snapshots, DoNotGoOnInAPartitionThatHasBeenAwayMeanwhile) {
  Pass pass(cluster, readers);
  ASSERT_EQ(pass.ReadPage(), absl::OkStatus());
  MovePartitionTo(cluster.BackupOf("a"));
  EXPECT_THAT(Pass(cluster, readers, 2).ReadPage(), IsAbortedFor("another server"));
  Change(0, kKeys, 0.5, 0);
  MovePartitionTo(primary);
  EXPECT_THAT(pass.ReadPage(), IsAbortedFor("changed hands"));
  EXPECT_TRUE(Pass(cluster, readers).ReadRest() == data);
}

TEST_F(Snapshots, AreGivenUpRatherThanHoldUpWritesOrMemory) {
  ServersReaders small(primary, kMiB);
  for (const bool swept : {false, true}) {
    Pass stalled(cluster, small);
    ASSERT_EQ(stalled.ReadPage(), absl::OkStatus());
    Change(0, kKeys, 1, 0);
    if (swept) small.Sweep();
    EXPECT_THAT(stalled.ReadPage(), IsAbortedFor("changed faster than it was read"));
  }

  const Data at_start = data;
  Pass pass(cluster, small);
  ASSERT_EQ(pass.ReadPage(), absl::OkStatus());
  for (int round = 0; round < 100; ++round) Change(0, 100, 1, 0);  // A key costs only once.
  EXPECT_TRUE(pass.ReadRest() == at_start);
}

TEST_F(Snapshots, SilentReadersMakeWayForOthers) {
  for (uint64_t reader = 2; reader <= SnapshotReaders::kMaxReaders; ++reader) {
    ASSERT_EQ(Pass(cluster, readers, reader).ReadPage(), absl::OkStatus());
  }
  Pass stalled(cluster, readers);
  ASSERT_EQ(stalled.ReadPage(), absl::OkStatus());
  readers.Sweep();
  EXPECT_THAT(Pass(cluster, readers, 100).ReadPage(), IsAbortedFor("4 other snapshots"));
  cluster.RunFor(2 * SnapshotReaders::kMaxSilence);
  readers.Sweep();
  EXPECT_THAT(stalled.ReadPage(), IsAbortedFor("too long"));
  for (uint64_t reader = 0; reader <= SnapshotReaders::kMaxReaders; ++reader) {
    EXPECT_TRUE(Pass(cluster, readers, reader).ReadRest() == data);
  }
}

TEST_F(Snapshots, WrongRequestsAreRefused) {
  Pass stranger(cluster, readers);
  stranger.request.set_cluster_id(stranger.request.cluster_id() + 1);
  EXPECT_THAT(stranger.ReadPage(), IsAbortedFor("another cluster"));

  Pass nowhere(cluster, readers);
  nowhere.request.set_slot(kSlotCount);
  EXPECT_TRUE(absl::IsInvalidArgument(nowhere.ReadPage()));

  Pass skipping(cluster, readers);
  ASSERT_EQ(skipping.ReadPage(), absl::OkStatus());
  skipping.request.set_page(2);
  EXPECT_TRUE(absl::IsInvalidArgument(skipping.ReadPage()));

  Pass straying(cluster, readers);
  ASSERT_EQ(straying.ReadPage(), absl::OkStatus());
  straying.request.set_slot(0);
  EXPECT_TRUE(absl::IsAborted(straying.ReadPage()));
}

TEST(SnapshotAfterAFailover, WaitsForTheDecode) {
  Scenario cluster({.groups = 1});
  Data data = cluster.Load();
  std::erase_if(data, [&](const auto& record) {
    return cluster.PartitionOf(record.first) != cluster.PartitionOf("a");
  });
  cluster.HoldDecodes();
  cluster.FailOver("a");
  ServersReaders successor(cluster.PrimaryOf("a"));
  EXPECT_THAT(Pass(cluster, successor).ReadPage(1s), IsAbortedFor("being recovered"));
  cluster.Heal();
  EXPECT_TRUE(Pass(cluster, successor).ReadRest() == data);
}

}  // namespace
}  // namespace thermos
