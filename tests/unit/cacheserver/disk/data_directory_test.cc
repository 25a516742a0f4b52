#include "cacheserver/disk/data_directory.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <map>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/disk/copy_reader.h"
#include "cacheserver/stripe/checksum.h"
#include "tests/sim/disk/directory.h"

namespace thermos {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

constexpr Copy kCopy{PartitionId{0}, Epoch::kFirst};
constexpr Copy kOtherCopy{PartitionId{1}, Epoch{2}};
constexpr size_t kBlockBytes = 128;
constexpr char kFirstLog[] = "00000001.log";

std::string PutOfKey(const std::string& key) {
  LogBuffer log;
  EntryWriter(log).Write(PutRecord{{.key = key, .value = "value"}});
  std::string_view entry = log.From(0);
  return std::string(TakeEntry(entry).value());
}

// Where the first log file ends when it has keys 1 to n, for n up to 9.
size_t EndOfKey(size_t n) {
  return kFileHeaderBytes + n * (kFrameHeaderBytes + 24 + PutOfKey("1").size());
}

class Files : public testing::Test {
 protected:
  Files() { EXPECT_TRUE(Reopen().ok()); }

  absl::Status Reopen(bool salvage = false) {
    disk.reset();
    auto opened = DataDirectory::Open(directory, {.new_id = DiskId{7},
                                                  .salvage = salvage,
                                                  .log_file_bytes = 400,
                                                  .zeros_ahead_bytes = zeros_ahead_bytes});
    if (!opened.ok()) return opened.status();
    disk = *std::move(opened);
    disk->manifest().JoinCluster(ClusterId{1}, kBlockBytes);
    return absl::OkStatus();
  }

  // Key n takes the log from n - 1 to n.
  absl::Status Append(LogPosition n) {
    return disk->log().Append({kCopy, n - 1, n, PutOfKey(absl::StrCat(n))});
  }
  void Save(LogPosition first, LogPosition last) {
    for (LogPosition n = first; n <= last; ++n) {
      ASSERT_TRUE(Append(n).ok() && disk->log().Sync().ok());
    }
  }

  // Has one hot key, and an extent for each of `extents`.
  absl::Status Checkpoint(LogPosition position, const std::vector<uint64_t>& extents) {
    const auto draft = disk->checkpoints().Begin(kCopy, position);
    absl::Status status = draft->AddHotKeys(PutOfKey(absl::StrCat("hot at ", position)));
    for (const uint64_t id : extents) {
      const std::string block(kBlockBytes, static_cast<char>('0' + id));
      status.Update(draft->AddExtent(
          {.extent = ExtentId{id}, .layout = {{.checksum = Checksum(block)}}, .bytes = block}));
    }
    status.Update(draft->Finish(position));
    return status.ok() ? disk->checkpoints().List(std::vector{&std::as_const(*draft)}) : status;
  }

  // Keys, and the first byte of each extent.
  std::vector<std::string> Read() {
    CopyReader reader(*disk, kCopy);
    LogBuffer stream;
    while (reader.Read(stream)) {
    }
    fault = reader.fault();
    std::vector<std::string> read;
    std::string_view entries = stream.From(0);
    while (std::optional<std::string_view> records = TakeEntry(entries)) {
      const Record record = TakeRecord(*records).value();
      const auto* const put = std::get_if<PutRecord>(&record);
      read.push_back(put != nullptr
                         ? std::string(put->object.key)
                         : "extent " + std::string(std::get<SealRecord>(record).bytes, 0, 1));
    }
    return read;
  }

  void ZeroFirstLogFrom(size_t offset) {
    std::string bytes = directory.Contents().at(kFirstLog);
    directory.Overwrite(kFirstLog, bytes.replace(offset, bytes.size(), bytes.size() - offset, 0));
  }

  // Each file in turn, at each length.
  void ExpectEveryCutToBeRefused() {
    for (const auto& [name, bytes] : directory.Contents()) {
      for (size_t size = 0; size < bytes.size(); ++size) {
        directory.Overwrite(name, bytes.substr(0, size));
        const std::map<std::string, std::string> cut = directory.Contents();
        ASSERT_THAT(Reopen().ToString(), HasSubstr("data/" + name)) << size;
        ASSERT_TRUE(directory.Contents() == cut);
      }
      directory.Overwrite(name, bytes);
    }
    ASSERT_EQ(Reopen(), absl::OkStatus());
  }

  size_t zeros_ahead_bytes = 0;
  Random random{1};
  SimDirectory directory{random};
  std::unique_ptr<DataDirectory> disk;
  absl::Status fault;
};

TEST_F(Files, LogTornAnywhereInItsLastRecordLosesOnlyThat) {
  Save(1, 3);
  const std::string whole = directory.Contents().at(kFirstLog);
  for (size_t end = EndOfKey(2); end <= whole.find_last_not_of('\0'); ++end) {
    directory.Overwrite(kFirstLog, whole);
    ZeroFirstLogFrom(end);
    ASSERT_TRUE(Reopen().ok());
    EXPECT_THAT(Read(), ElementsAre("1", "2"));
    EXPECT_TRUE(fault.ok());
  }
}

TEST_F(Files, AnyFileCutAnywhereIsDamageThoughTheLogWasNotClosed) {
  Save(1, 8);
  ASSERT_TRUE(Checkpoint(2, {1, 2}).ok());
  ASSERT_EQ(directory.Contents().size(), 5U);
  ExpectEveryCutToBeRefused();
}

TEST_F(Files, LogThatOutgrewItsReserveCannotBeCutEither) {
  for (LogPosition n = 1; n <= 30; ++n) ASSERT_TRUE(Append(n).ok());
  ASSERT_TRUE(disk->log().Sync().ok());
  directory.LosePower();
  ExpectEveryCutToBeRefused();
  EXPECT_EQ(Read().size(), 30U);
}

TEST_F(Files, CutLogIsSalvagedAsDamaged) {
  Save(1, 3);
  directory.Overwrite(kFirstLog, directory.Contents().at(kFirstLog).substr(0, EndOfKey(2)));
  ASSERT_TRUE(Reopen(/*salvage=*/true).ok());
  EXPECT_THAT(Read(), ElementsAre("1", "2"));
  EXPECT_THAT(fault.ToString(), HasSubstr("cut short"));
}

TEST_F(Files, ZerosInPlaceOfWhatIsListedAsSyncedAreNoTear) {
  Save(1, 3);
  ASSERT_TRUE(disk->log().has_unlisted_bytes() && disk->log().ListSyncedBytes().ok());
  EXPECT_FALSE(disk->log().has_unlisted_bytes());
  for (const size_t keys : {2, 1, 0}) {
    ZeroFirstLogFrom(EndOfKey(keys));
    EXPECT_THAT(Reopen().ToString(), HasSubstr(absl::StrCat("at offset ", EndOfKey(keys), ":")));
  }
}

TEST_F(Files, LogWithoutAReserveOpensWholeAndIsSealedByTheFirstSync) {
  Save(1, 3);
  const auto forget = [](internal::Manifest& manifest) {
    manifest.mutable_log_files(0)->clear_reserved_bytes();
  };
  ASSERT_TRUE(disk->manifest().Update(forget).ok());
  directory.Overwrite(kFirstLog, directory.Contents().at(kFirstLog).substr(0, EndOfKey(3) + 9));
  ASSERT_TRUE(Reopen().ok() && disk->log().Sync().ok());
  ExpectEveryCutToBeRefused();
  EXPECT_THAT(Read(), ElementsAre("1", "2", "3"));
}

TEST_F(Files, HoleInTheLastWriteIsATearThoughRecordsFollowIt) {
  Save(1, 1);
  const size_t synced = EndOfKey(1);
  ASSERT_TRUE(Append(2).ok() && Append(3).ok() && disk->log().Sync().ok());
  directory.Overwrite(kFirstLog, directory.Contents().at(kFirstLog).replace(synced, 8, 8, 'x'));
  ASSERT_TRUE(Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre("1"));
}

TEST_F(Files, DamageBeforeTheLastWriteIsNoTear) {
  Save(1, 3);
  std::string bytes = directory.Contents().at(kFirstLog);
  const size_t second = EndOfKey(1);
  bytes[second + kFrameHeaderBytes] ^= 1;
  directory.Overwrite(kFirstLog, bytes);
  EXPECT_THAT(Reopen().ToString(),
              HasSubstr(absl::StrCat("data/00000001.log is damaged at offset ", second, ":")));

  ASSERT_TRUE(Reopen(/*salvage=*/true).ok());
  EXPECT_THAT(Read(), ElementsAre("1", "3"));
  EXPECT_TRUE(absl::IsDataLoss(fault));
  EXPECT_EQ(directory.Contents().at(kFirstLog), bytes);
}

TEST_F(Files, LastLogThatIsPutBackAfterASalvageIsReadWhole) {
  zeros_ahead_bytes = 1000;
  ASSERT_TRUE(Reopen().ok());
  Save(1, 3);
  const std::string bytes = directory.Contents().at(kFirstLog);
  directory.Overwrite(kFirstLog, "");
  ASSERT_TRUE(Reopen(/*salvage=*/true).ok());
  ASSERT_TRUE(disk->log().Append({kOtherCopy, 0, 1, PutOfKey("other")}).ok());
  ASSERT_TRUE(disk->log().Sync().ok() && disk->log().Close().ok());
  EXPECT_THAT(Reopen().ToString(), HasSubstr(kFirstLog));

  directory.Overwrite(kFirstLog, bytes);
  ASSERT_TRUE(Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre("1", "2", "3"));
  EXPECT_TRUE(fault.ok());
  EXPECT_THAT(disk->Copies(), ElementsAre(kCopy, kOtherCopy));

  Save(4, 4);  // It gets its size now, so that damage at its end is no tear.
  ZeroFirstLogFrom(EndOfKey(2));
  EXPECT_THAT(Reopen().ToString(), HasSubstr("is damaged"));
}

TEST_F(Files, AnyHarmToAClosedDirectoryIsNamedAndLeftAsItIs) {
  Save(1, 8);
  ASSERT_TRUE(Checkpoint(2, {1, 2}).ok() && disk->log().Close().ok());
  const std::map<std::string, std::string> sound = directory.Contents();
  ASSERT_EQ(sound.size(), 5U);
  const auto expect_noticed = [&](const std::string& name) {
    const std::map<std::string, std::string> harmed = directory.Contents();
    fault = Reopen();
    if (fault.ok()) Read();
    EXPECT_THAT(fault.ToString(), HasSubstr("data/" + name));
    EXPECT_TRUE(directory.Contents() == harmed);
  };
  for (const auto& [name, bytes] : sound) {
    for (size_t at = 0; at < bytes.size(); ++at) {
      SCOPED_TRACE(absl::StrCat(name, " at ", at));
      directory.Overwrite(name, bytes.substr(0, at));
      expect_noticed(name);
      const bool padding = name.ends_with(".blocks") && at >= kFileHeaderBytes && at < kBlockBytes;
      std::string flipped = bytes;
      flipped[at] = static_cast<char>(flipped[at] ^ 1 << at % 8);
      directory.Overwrite(name, flipped);
      if (!padding) expect_noticed(name);
    }
    ASSERT_TRUE(directory.Remove(name).ok());
    expect_noticed(name);
    directory.Overwrite(name, bytes);
  }
}

TEST_F(Files, NewerFormatIsRefusedEvenWhenSalvaging) {
  Save(1, 1);
  ASSERT_TRUE(Checkpoint(1, {1}).ok());
  for (const auto& [name, bytes] : directory.Contents()) {
    directory.Overwrite(name, std::string(bytes).replace(8, 1, 1, kFileFormat + 1));
    EXPECT_THAT(Reopen(/*salvage=*/true).ToString(),
                HasSubstr(name + " has format " + std::to_string(kFileFormat + 1)));
    directory.Overwrite(name, bytes);
  }
}

TEST_F(Files, WhatAFailedSyncLeftIsWrittenAgain) {
  Save(1, 1);
  directory.set_fault(SimDirectory::Fault::kSyncsFail);
  EXPECT_FALSE(Append(2).ok() && disk->log().Sync().ok());
  directory.set_fault(SimDirectory::Fault::kNone);
  Save(2, 3);
  directory.LosePower();
  ASSERT_TRUE(Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre("1", "2", "3"));
}

TEST_F(Files, WhatAFailedSyncLeftInTheCacheIsNotReadByTheNextRun) {
  Save(1, 1);
  directory.set_fault(SimDirectory::Fault::kSyncsFail);
  EXPECT_FALSE(Append(2).ok() && Append(3).ok() && disk->log().Sync().ok());
  directory.set_fault(SimDirectory::Fault::kNone);
  ASSERT_TRUE(Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre("1"));
}

TEST_F(Files, CheckpointSharesNothingWithABlockFileThatWasCut) {
  ASSERT_TRUE(Checkpoint(0, {1, 2}).ok());
  const std::string name = "00000002.blocks";
  directory.Overwrite(name, directory.Contents().at(name).substr(0, 2 * kBlockBytes));
  ASSERT_TRUE(Checkpoint(0, {1, 2}).ok() && Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre("hot at 0", "extent 1", "extent 2"));
}

TEST_F(Files, BlocksAreSharedAndTheirSlotsUsedAgain) {
  ASSERT_TRUE(Checkpoint(0, {1, 2, 3}).ok());
  ASSERT_TRUE(Checkpoint(0, {2, 3}).ok());
  ASSERT_TRUE(Checkpoint(0, {2, 4}).ok());
  EXPECT_THAT(Read(), ElementsAre("hot at 0", "extent 2", "extent 4"));
  EXPECT_EQ(directory.bytes_written_to(".blocks"), kFileHeaderBytes + 4 * kBlockBytes);
  EXPECT_EQ(directory.Contents().at("00000002.blocks").size(), 3 * kBlockBytes);
}

TEST_F(Files, DroppedCopyIsNeverTakenForAnEmptyOne) {
  Save(1, 1);
  ASSERT_TRUE(disk->checkpoints().Drop({kCopy}).ok() && Reopen().ok());
  EXPECT_THAT(Read(), ElementsAre());
  EXPECT_THAT(fault.ToString(), HasSubstr("removed under a newer map"));
}

// Writes, checkpoints and collects, and loses the power at the call that the parameter gives.
class PowerCut : public Files, public testing::WithParamInterface<int> {};

INSTANTIATE_TEST_SUITE_P(AtEachCall, PowerCut, testing::Range(1, 240));

TEST_P(PowerCut, LeavesAllThatWasSynced) {
  random = Random(GetParam());
  zeros_ahead_bytes = 600;
  ASSERT_TRUE(Reopen().ok());
  directory.CutPowerAtCall(GetParam());
  LogPosition synced = 0;
  const auto run = [&] {
    for (;; ++synced) {
      if (synced % 5 == 4) {
        ASSERT_TRUE(Checkpoint(synced, {1, 2 + synced / 5}).ok());
        ASSERT_TRUE(disk->log().Collect([&](const Copy&) { return synced; }, false).ok());
      }
      if (synced % 4 == 2) {
        ASSERT_TRUE(disk->log().ListSyncedBytes().ok());
      }
      if (synced == 3) {
        ASSERT_TRUE(Reopen().ok());
      }
      // This much is more than a file has reserved.
      for (int copy = 0; synced == 7 && copy < 20; ++copy) {
        ASSERT_TRUE(disk->log().Append({kOtherCopy, 0, 1, PutOfKey("other")}).ok());
      }
      Save(synced + 1, synced + 1);
    }
  };
  EXPECT_THROW(run(), PowerIsCut);
  directory.LosePower();

  ASSERT_EQ(Reopen(), absl::OkStatus());
  const std::vector<std::string> read = Read();
  EXPECT_EQ(fault, absl::OkStatus());
  const auto listing = disk->checkpoints().Find(kCopy);
  const LogPosition start = listing ? listing->log_start() : 0;
  const size_t first = listing ? 3 : 0;
  ASSERT_GE(start + read.size() - first, synced);
  for (size_t i = first; i < read.size(); ++i)
    EXPECT_EQ(read[i], absl::StrCat(start + 1 + i - first));
}

}  // namespace
}  // namespace thermos
