// Disks that fail or hang, and files that are damaged.
#include <algorithm>

#include "cacheserver/disk/data_file.h"
#include "master/placement/roles.h"
#include "tests/sim/scenarios/on_disk.h"

namespace thermos {
namespace {

using testing::Contains;
using testing::HasSubstr;

// Flips a bit in the middle of the largest file of a kind, and returns its name.
std::string Harm(SimDirectory& directory, const std::string& suffix) {
  std::pair<std::string, std::string> largest;
  for (const auto& [name, bytes] : directory.Contents()) {
    const auto used = [](const std::string& file) { return file.find_last_not_of('\0') + 1; };
    if (name.ends_with(suffix) && used(bytes) > used(largest.second)) largest = {name, bytes};
  }
  // A block file has free slots, so there each block is harmed.
  const bool blocks = suffix == ".blocks";
  std::string& bytes = largest.second;
  const size_t step = blocks ? SimOptions().block_bytes : bytes.size();
  const size_t middle = bytes.find_last_not_of('\0') / 2;  // A log ends in zeros.
  for (size_t at = blocks ? step : middle; at < bytes.size(); at += step) bytes[at] ^= 1;
  directory.Overwrite(largest.first, bytes);
  return largest.first;
}

TEST_F(OnDisk, DamagedBlockIsReportedAndNeverServed) {
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  cluster.CutPower();
  const std::string name = Harm(directory, ".blocks");
  const std::string harmed = directory.Contents().at(name);
  cluster.Heal();
  ExpectUnavailable();
  EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr(name + " is damaged at offset ")));
  EXPECT_EQ(directory.Contents().at(name), harmed);

  cluster.AcceptLoss();
  cluster.RunUntilHealthy();
  const Data left = cluster.Read(data);
  EXPECT_TRUE(std::ranges::includes(data, left));
  EXPECT_GT(left.size(), data.size() * 2 / 3);
}

TEST_F(OnDisk, RestoreGoesOnByItselfWhenReadsWorkAgain) {
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  CutPowerAndRestart();
  directory.FailReads(1);
  ExpectUnavailable();
  EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr("I/O error")));
  directory.FailReads(std::nullopt);
  ExpectAllData();
}

TEST_F(OnDisk, TriesAtAnUnreadableDiskDoNotPutOffTheLossPolicy) {
  ASSERT_TRUE(cluster.Configure("accept_loss_after", "3s").ok());
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  CutPowerAndRestart();
  directory.FailReads(1);
  cluster.RunFor(5s);
  EXPECT_FALSE(cluster.Call(GetOf(key), 1s).has_error());
}

TEST_F(OnDisk, SalvagedLogWaitsForTheLossToBeAccepted) {
  for (int i = 0; i < 30; ++i) cluster.Put(key, data[key]);  // So that the harm is not at the end.
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  cluster.CutPower();
  const std::string name = Harm(directory, ".log");
  cluster.set_salvage(true);
  cluster.Heal();
  ExpectUnavailable();
  EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr(name + " is damaged at offset ")));
  cluster.AcceptLoss();
  cluster.RunUntilHealthy();
  EXPECT_GE(cluster.Read(data).size(), data.size() - 2);
  cluster.RunUntil("the file is gone", [&] { return !directory.Contents().contains(name); });
}

// Cuts the last log file to half, or zeroes all its records a while after they were synced.
class HarmedLogEnd : public OnDisk, public testing::WithParamInterface<bool> {};

INSTANTIATE_TEST_SUITE_P(CutOrZeroed, HarmedLogEnd, testing::Bool());

TEST_P(HarmedLogEnd, IsNotTakenForATear) {
  const bool cut = GetParam();
  Put(key, "the last write");
  if (!cut) cluster.RunFor(2s);
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  cluster.CutPower();
  std::pair<std::string, std::string> last;
  for (const auto& file : directory.Contents()) {
    if (file.first.ends_with(".log")) last = file;
  }
  const auto& [name, bytes] = last;
  std::string harmed = bytes.substr(0, cut ? bytes.size() / 2 : kFileHeaderBytes);
  if (!cut) harmed.resize(bytes.size());
  directory.Overwrite(name, harmed);
  cluster.set_salvage(true);
  cluster.Heal();
  ExpectUnavailable();
  EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr(name + " is damaged at offset ")));
}

TEST_F(OnDisk, FailedDiskRefusesWritesAndServesReads) {
  for (const auto fault : {SimDirectory::Fault::kFull, SimDirectory::Fault::kSyncsFail}) {
    cluster.PrimaryOf(key).directory().set_fault(fault);
    data[key] = std::string(2000, 'x');  // More than the zeros that the log has ahead.
    EXPECT_THAT(cluster.Call(PutOf(key, data[key])), FailsWith(v1::Error::OUTCOME_UNKNOWN));
    EXPECT_THAT(cluster.Call(PutOf(key, "second")), FailsWith(v1::Error::DISK_FAILURE));
    EXPECT_THAT(cluster.Call(DeleteOf(key)), FailsWith(v1::Error::DISK_FAILURE));
    EXPECT_EQ(cluster.Read(data), data);
    cluster.RunFor(200ms);
    EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr("refuses writes")));

    cluster.Heal();
    cluster.RunUntil("writes are taken", [&] { return cluster.Status().problems().empty(); });
    Put("later", "afterwards");
    CutPowerAndRestart();
    ExpectAllData();
  }
}

TEST_F(OnDisk, ServerWhoseDiskHangsIsNamedAndCanBeDrained) {
  cluster.Join();
  cluster.RunUntilHealthy();
  SimServer& hung = cluster.PrimaryOf(key);
  hung.set_disk_stalled(true);
  EXPECT_THAT(cluster.Call(PutOf(key, "unsynced")), FailsWith(v1::Error::OUTCOME_UNKNOWN));
  data[key] = "unsynced";
  cluster.RunFor(200ms);
  EXPECT_THAT(cluster.Status().problems(), Contains(HasSubstr("does not return")));
  ASSERT_TRUE(cluster.DrainServer(hung.info().name).ok());
  cluster.RunUntil("it has no roles", [&hung] { return !hung.node().HoldsRoles(); });
  cluster.RunUntilHealthy();
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, BlockFileThatIsLostIsMadeAnew) {
  SimDirectory& directory = cluster.PrimaryOf(key).directory();
  cluster.CutPower();
  directory.Overwrite(Harm(directory, ".blocks"), "");
  cluster.set_salvage(true);
  cluster.Heal();
  ExpectUnavailable();
  cluster.AcceptLoss();
  data = cluster.Load(600);
  cluster.set_salvage(false);
  CutPowerAndRestart();
  ExpectAllData();
}

TEST_F(OnDisk, RestoreGoesOnWhenAnotherServersFileIsMended) {
  SimServer& first = cluster.PrimaryOf(key);
  cluster.HoldDecodes();
  cluster.FailOver(key);
  Put(key, "on the second disk");
  cluster.CutPower();
  const std::map<std::string, std::string> sound = first.directory().Contents();
  const std::string name = Harm(first.directory(), ".blocks");
  cluster.Heal();
  ExpectUnavailable();
  for (SimServer* server : cluster.servers()) {
    if (server->info().name == first.info().name) server->Crash();
  }
  first.directory().Overwrite(name, sound.at(name));
  cluster.Heal();
  ExpectAllData();
}

}  // namespace
}  // namespace thermos
