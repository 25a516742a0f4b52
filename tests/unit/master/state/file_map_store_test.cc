#include "master/state/file_map_store.h"

#include <gmock/gmock.h>

#include <cstdlib>
#include <fstream>
#include <functional>
#include <iterator>
#include <string>

#include "absl/strings/escaping.h"
#include "master/state/map_file.h"

namespace thermos {
namespace {

namespace fs = std::filesystem;
using std::chrono::seconds;
using testing::HasSubstr;

// SampleMap() in format 1. Every later version of Thermos must read it.
constexpr char kFormat1[] =
    "544845524d4d41500100000009eeffc000000000001007192a000000000000002080202a12080211000000000000"
    "d03f18d00f20b0ea013227090a000000000000001201611a03613a312203613a322a046561737431000000000000"
    "00403801321a090b000000000000001201621a03623a3131000000000000f03f3a200a0d090a0000000000000010"
    "021801120d090a000000000000001003180120013a110a0b090b000000000000001001120018014088271ba1e439"
    "e67c8a04";

ClusterMap SampleMap() {
  const ServerId a{10};
  const ServerId b{11};
  return {.cluster_id = ClusterId{0xC0FFEE},
          .version = 7,
          .hash_seed = 42,
          .block_bytes = 4096,
          .settings = {SyncMode::kFull, 0.25, seconds(2), seconds(30)},
          .former_timeout = seconds(5),
          .servers = {{a, "a", "a:1", "a:2", "east", 2, true}, {b, "b", "b:1", "", "", 1, false}},
          .groups = {{{{a, Epoch{2}, true}}, {{a, FillId{3}, true}}, false, true},
                     {{{b, Epoch{1}, false}}, {{}}, true, false}}};
}

TEST(MapFile, Format1StaysTheSame) {
  EXPECT_EQ(absl::BytesToHexString(EncodeMapFile(SampleMap())), kFormat1);
  EXPECT_EQ(DecodeMapFile(absl::HexStringToBytes(kFormat1)).value(), SampleMap());
}

TEST(MapFile, EveryFlippedBitAndEveryCutIsNoticed) {
  const std::string bytes = EncodeMapFile(SampleMap());
  for (size_t bit = 0; bit < 8 * bytes.size(); ++bit) {
    std::string damaged = bytes;
    damaged[bit / 8] ^= 1 << bit % 8;
    EXPECT_FALSE(DecodeMapFile(damaged).ok()) << bit;
    EXPECT_FALSE(DecodeMapFile(bytes.substr(0, bit / 8)).ok()) << bit;
  }
}

TEST(MapFile, AMapThatNoMasterCouldMakeIsRefused) {
  const auto fault = [](const std::function<void(ClusterMap&)>& spoil) {
    ClusterMap map = SampleMap();
    spoil(map);
    return std::string(DecodeMapFile(EncodeMapFile(map)).status().message());
  };
  EXPECT_THAT(fault([](auto& map) { map.groups.clear(); }), HasSubstr("no groups"));
  EXPECT_THAT(fault([](auto& map) { map.groups[0].primaries.clear(); }), HasSubstr("data_shards"));
  EXPECT_THAT(fault([](auto& map) { map.groups[1].backups.clear(); }), HasSubstr("shape"));
  EXPECT_THAT(fault([](auto& map) { map.servers.pop_back(); }), HasSubstr("not a listed"));
  EXPECT_THAT(fault([](auto& map) { map.servers[1] = map.servers[0]; }), HasSubstr("twice"));
  EXPECT_THAT(fault([](auto& map) { map.groups[0].primaries[0].decoding = false; }),
              HasSubstr("also a backup"));
  EXPECT_THAT(fault([](auto& map) { map.groups[1].backups[0].complete = true; }),
              HasSubstr("vacant"));
  EXPECT_THAT(fault([](auto& map) { map.settings.failure_timeout = {}; }), HasSubstr("timeout"));
}

class FileMapStoreTest : public testing::Test {
 protected:
  static fs::path MakeRoot() {
    std::string pattern = fs::temp_directory_path() / "thermos-XXXXXX";
    return mkdtemp(pattern.data());
  }
  ~FileMapStoreTest() override { fs::remove_all(root_); }

  std::unique_ptr<FileMapStore> Open() const { return FileMapStore::Open(directory_).value(); }

  const fs::path root_ = MakeRoot();
  const fs::path directory_ = root_ / "new" / "data" / "";
};

TEST_F(FileMapStoreTest, KeepsTheLastMapBetweenRuns) {
  EXPECT_EQ(Open()->Load().value(), std::nullopt);
  ClusterMap map = SampleMap();
  ASSERT_EQ(Open()->Save(map), absl::OkStatus());
  ++map.version;
  ASSERT_EQ(Open()->Save(map), absl::OkStatus());
  std::ofstream(directory_ / "cluster.map.new") << "what a crash left half written";
  EXPECT_EQ(Open()->Load().value(), map);
  EXPECT_FALSE(FileMapStore::IsBlank(directory_));
  EXPECT_TRUE(FileMapStore::IsBlank(root_ / "missing"));
  EXPECT_EQ(fs::status(Open()->path()).permissions(),
            fs::perms::owner_read | fs::perms::owner_write);
}

TEST_F(FileMapStoreTest, ASecondMasterIsRefused) {
  const auto first = Open();
  EXPECT_THAT(FileMapStore::Open(directory_).status().ToString(), HasSubstr("another master"));
}

TEST_F(FileMapStoreTest, AFileInPlaceOfTheDirectoryIsNamed) {
  std::ofstream(root_ / "new") << "a file";
  EXPECT_THAT(FileMapStore::Open(directory_).status().ToString(), HasSubstr(root_ / "new"));
}

TEST_F(FileMapStoreTest, DamageAndNewerFormatsAreRefusedAndLeftAlone) {
  const auto store = Open();
  for (const auto& [offset, advice] : {std::pair(8, "run a newer"), {20, "move it away"}}) {
    std::string bytes = EncodeMapFile(SampleMap());
    ++bytes[offset];
    std::ofstream(store->path(), std::ios::binary) << bytes;
    EXPECT_THAT(store->Load().status().ToString(), HasSubstr(advice));
    std::ifstream file(store->path(), std::ios::binary);
    EXPECT_EQ(std::string(std::istreambuf_iterator<char>(file), {}), bytes);
  }
}

TEST_F(FileMapStoreTest, AFailedSaveKeepsTheOldMap) {
  const auto store = Open();
  ClusterMap map = SampleMap();
  ASSERT_EQ(store->Save(map), absl::OkStatus());
  fs::create_directory(directory_ / "cluster.map.new");
  ++map.version;
  EXPECT_THAT(store->Save(map).ToString(), HasSubstr("cannot create"));
  EXPECT_EQ(store->Load().value(), SampleMap());
}

}  // namespace
}  // namespace thermos
