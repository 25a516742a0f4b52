#include "cacheserver/server/redis_turns.h"

#include <asio/post.hpp>
#include <string>
#include <vector>

#include "cacheserver/commands/kv_batch_job.h"
#include "cacheserver/roles/roles.h"
#include "tests/unit/cacheserver/server/node_pair.h"

namespace thermos {
namespace {

// No background work runs here, so nothing but the end of a turn sends or applies.
class Turns : public NodePair {
 protected:
  Turns() {
    primary.Tick();
    EXPECT_TRUE(PassLeases(primary, backup) && PassLeases(backup, primary));
  }

  void Put(const std::string& key, size_t value_bytes) {
    v1::BatchRequest batch;
    v1::PutRequest& put = *batch.add_operations()->mutable_put();
    put.set_key(key);
    put.set_value(std::string(value_bytes, 'v'));
    at_primary.Submit(MakeBatchJob(batch, kMaxPatience, primary.map(), [this](auto&& response) {
      answered += response.results(0).put().applied() ? 1 : 0;
    }));
  }

  bool BackupHasApplied() {
    Backup* const locked = backup.roles()->FindBackup(GroupId{0});
    const Replica& replica = *locked->replica(MemberIndex{0});
    return replica.applied() == replica.received();
  }

  void RunThread() {
    io.restart();
    io.run();
  }

  asio::io_context io{1};
  RedisTurns at_primary{primary, io};
  RedisTurns at_backup{backup, io};
  std::vector<std::string> to_backup;
  std::vector<std::string> to_primary;
  bool applied_before_acknowledging = false;
  int answered = 0;

 private:
  void WakeStream(ServerId peer, Lane lane) override {
    constexpr size_t kLogBytes = 16 * kKiB;
    const bool from_backup = peer == kPrimary.id;
    Node& sender = from_backup ? backup : primary;
    for (internal::PeerMessage message;
         lane == Lane::kLog && sender.TakePeerMessage(peer, lane, message, kLogBytes);
         message.Clear()) {
      (from_backup ? to_primary : to_backup).push_back(message.SerializeAsString());
      if (from_backup) applied_before_acknowledging |= BackupHasApplied();
    }
  }
};

TEST_F(Turns, TheWritesOfATurnLeaveInOneMessage) {
  Put("a", 1);
  asio::post(io, [this] { Put("b", 1); });
  RunThread();
  ASSERT_EQ(to_backup.size(), 1);
  EXPECT_EQ(at_backup.ReceiveLog(to_backup[0]), absl::OkStatus());
  RunThread();
  ASSERT_EQ(to_primary.size(), 1);
  EXPECT_EQ(answered, 0);
  EXPECT_EQ(at_primary.ReceiveLog(to_primary[0]), absl::OkStatus());
  EXPECT_EQ(answered, 2);
}

TEST_F(Turns, TheMessagesOfATurnGetOneAcknowledgementAndAreAppliedAfterIt) {
  Put("a", 40 * kKiB);
  RunThread();
  ASSERT_EQ(to_backup.size(), 3);
  for (const std::string& each : to_backup) EXPECT_EQ(at_backup.ReceiveLog(each), absl::OkStatus());
  RunThread();
  ASSERT_EQ(to_primary.size(), 1);
  EXPECT_FALSE(applied_before_acknowledging);
  EXPECT_TRUE(BackupHasApplied());
  EXPECT_EQ(at_primary.ReceiveLog(to_primary[0]), absl::OkStatus());
  EXPECT_EQ(answered, 1);
}

}  // namespace
}  // namespace thermos
