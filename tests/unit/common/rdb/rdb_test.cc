// What the tests with real servers cannot show: old encodings, damage, and the limits.
#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "common/base/limits.h"
#include "common/rdb/packed_list.h"
#include "tests/unit/common/rdb/rdb_text.h"

namespace thermos::rdb {
namespace {

using namespace std::string_literals;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::StartsWith;

std::string FileOf(const std::string& items, const std::string& header = FileHeader()) {
  return header + items + FileTrailer(ExtendChecksum(0, header + items));
}

absl::Status ReadValue(std::string value, ValueCollector& sink, size_t max_bytes = kMaxValueBytes) {
  AppendPayloadTrailer(value);
  return ReadPayload(value, max_bytes, sink);
}

std::string FaultOf(const std::string& value, size_t max_bytes = kMaxValueBytes) {
  ValueCollector sink;
  return std::string(ReadValue(value, sink, max_bytes).message());
}

// LZF: one letter, and then `matches` times 264 more of it.
std::string CompressedRun(size_t matches) {
  std::string lzf = "\0x"s;
  for (size_t i = 0; i < matches; ++i) lzf += "\xE0\xFF\0"s;
  std::string encoded = "\xC3";
  AppendLength(lzf.size(), encoded);
  AppendLength(1 + 264 * matches, encoded);
  return encoded + lzf;
}

std::string StreamPayload() {
  ValueCollector stream;
  v1::Elements& part = stream.parts.emplace_back();
  part.set_type(v1::Elements::STREAM);
  for (const uint64_t ms : {1, 2}) {
    SetId({ms, 0}, part.add_entries()->mutable_id());
    part.mutable_entries()->rbegin()->set_items(2);
    part.add_items("field");
    part.add_items("value");
    v1::Elements::Pending& pending = *part.add_pending();
    SetId({ms, 0}, pending.mutable_id());
    pending.set_group("group");
    pending.set_consumer("ada");
  }
  SetId({2, 0}, part.mutable_last_id());
  part.set_entries_added(2);
  return stream.Payload();
}

// A stream of Type::kStream, whose entries all have their node's one field.
std::string StreamWithField(size_t field_bytes, uint64_t nodes, int64_t entries) {
  ListpackBuilder node;
  for (const int64_t number : {entries, int64_t{0}, int64_t{1}}) node.Add(number);
  node.Add(std::string(field_bytes, 'f'));
  node.Add(int64_t{0});
  for (int64_t sequence = 0; sequence < entries; ++sequence) {
    for (const int64_t number :
         {kEntryHasNodesFields, int64_t{0}, sequence, int64_t{7}, int64_t{4}}) {
      node.Add(number);
    }
  }
  std::string stream;
  AppendLength(nodes, stream);
  for (uint64_t ms = 1; ms <= nodes; ++ms) {
    AppendLength(StreamId::kBytes, stream);
    AppendBigEndian(stream, ms);
    AppendBigEndian(stream, 0);
    AppendString(node.Build(), stream);
  }
  AppendLength(nodes * entries, stream);
  AppendLength(nodes + 1, stream);
  return stream + "\0\0"s;  // The rest of the last id, and no groups.
}

// A stream of Type::kStream without entries. Its first consumer owns all pending entries.
std::string StreamWithGroup(size_t name_bytes, uint64_t consumers, uint64_t pending) {
  std::string stream = "\0\0\0\0\1"s;
  AppendString(std::string(name_bytes, 'g'), stream);
  stream += "\0\0"s;
  AppendLength(pending, stream);
  std::string ids;
  for (uint64_t ms = 1; ms <= pending; ++ms) {
    AppendBigEndian(ids, ms);
    AppendBigEndian(ids, 0);
    stream += ids.substr(ids.size() - StreamId::kBytes);
    AppendFixed(stream, int64_t{0}, uint8_t{1});
  }
  AppendLength(consumers, stream);
  for (uint64_t number = 0; number < consumers; ++number) {
    AppendString(std::to_string(number), stream);
    AppendFixed(stream, int64_t{0});
    AppendLength(number == 0 ? pending : 0, stream);
    if (number == 0) stream += ids;
  }
  return stream;
}

struct PartCounter final : FileSink {
  absl::Status OnKey(const KeyHeader& /*key*/) override { return absl::OkStatus(); }
  absl::Status OnString(std::string& /*value*/) override { return absl::OkStatus(); }
  absl::Status OnOtherData(const std::string& /*what*/) override { return absl::OkStatus(); }
  absl::Status OnSlotImport() override { return absl::OkStatus(); }
  absl::Status OnPart(v1::Elements& part) override {
    part_bytes += part.ByteSizeLong();
    whole_keys += part.has_more() ? 0 : 1;
    return absl::OkStatus();
  }
  absl::Status OnUnsupported(const std::string& why) override {
    refusals.push_back(why);
    return absl::OkStatus();
  }

  size_t file_bytes = 0;
  size_t part_bytes = 0;
  int whole_keys = 0;
  std::vector<std::string> refusals;
};

// Reads a file that has a key for each stream.
PartCounter ReadStreams(const std::vector<std::string>& streams) {
  std::string items;
  for (const std::string& stream : streams) {
    AppendKey(Type::kStream, "s", 0, items);
    items += stream;
  }
  const std::string file = FileOf(items);
  PartCounter counter;
  counter.file_bytes = file.size();
  Input input(file, 0);
  EXPECT_EQ(ReadFile(input, counter).status(), absl::OkStatus());
  return counter;
}

TEST(Rdb, TheChecksumIsRedissCrc64) {
  EXPECT_EQ(ExtendChecksum(ExtendChecksum(0, "1234"), "56789"), 0xE9C6D914C4B8D9CA);
}

TEST(Rdb, ReadsTheEncodingsThatOnlyOldServersWrite) {
  const std::string ziplist = "\x10\0\0\0\x0D\0\0\0\2\0"s + "\0\1a"s + "\3\xF8\xFF"s;
  EXPECT_EQ(DescribeFile(FileOf(
                "\xFD\2\0\0\0"s + "\3\1z\2\1a\0031.5\1b\xFE"s + "\xFE\5\x0A\1l\x10"s + ziplist,
                "REDIS0006")),
            "0/z@2000 a,b,1.5;inf; 5/l a,7, ");
}

TEST(Rdb, ReadsBothFormsOfAListpack) {
  for (const size_t bytes : {16'378, 2'097'146}) {
    std::vector<size_t> sizes;
    for (const ListpackForm form : {ListpackForm::kOld, ListpackForm::kNew}) {
      ListpackBuilder builder(form);
      builder.Add(std::string(bytes, 'x'));
      builder.Add(int64_t{0});
      const std::string listpack = builder.Build();
      sizes.push_back(listpack.size());
      Input input("", 0);
      PackedList list(input, Packing::kListpack, listpack);
      EXPECT_EQ(list.Next().size(), bytes);
      EXPECT_EQ(list.Next(), "0");
      EXPECT_TRUE(list.done() && input.ok() && builder.depends_on_form());
    }
    EXPECT_EQ(sizes[0], sizes[1] + 1);
  }
}

TEST(Rdb, SkipsWhatModulesAndMovingSlotsHaveLeft) {
  const std::string fields = "\2\7\5\2hi\3wxyz\0"s;
  const std::string module = "\x81\x45\xE2\x52\x38\xDF\x91\x2C\x03"s;
  EXPECT_EQ(DescribeFile(FileOf("\xF7" + module + fields + "\7\1j" + module + fields +
                                "\xF3\1meta" + fields + "\0\1k\1v\0\1n\1w"s)),
            "the data of the module ReJSON-RL 0/j has the module type ReJSON-RL 0/k has data of a "
            "module attached 0/n w ");
  EXPECT_EQ(DescribeFile(FileOf("\xF3\3job\1\5\7\0\1k\1v"s, "VALKEY080")), "import 0/k v ");
}

TEST(Rdb, EveryCutAndEveryChangedByteIsAnErrorWithAnOffset) {
  const std::string payload = StreamPayload();
  const std::string file = FileOf(payload.substr(0, 1) + "\1s" +
                                  payload.substr(1, payload.size() - 1 - kPayloadTrailerBytes) +
                                  "\0\1k"s + CompressedRun(2));
  ASSERT_THAT(DescribeFile(file), testing::Not(HasSubstr("offset")));
  for (size_t i = 0; i < file.size(); ++i) {
    EXPECT_THAT(DescribeFile(file.substr(0, i)), HasSubstr("offset ")) << i;
    std::string changed = file;
    changed[i] ^= 0x41;
    EXPECT_THAT(DescribeFile(changed, 3), HasSubstr("offset ")) << i;
  }
}

TEST(Rdb, AbsurdLengthsFailAtOnce) {
  const std::string most = "\x81" + std::string(8, '\xFF');
  for (const char type : "\0\1\2\4\5\x0E\x0F\x12"s) {
    EXPECT_THAT(FaultOf(type + most), StartsWith("offset 10: the data is cut short")) << int{type};
  }
  // A payload is refused at a type that cannot be held. A file is read on, to list all such keys.
  EXPECT_EQ(FaultOf("\x1C" + most), "has the type array");
  EXPECT_THAT(DescribeFile(FileHeader() + "\x1C\1k" + most), HasSubstr("the data is cut short"));
  EXPECT_THAT(FaultOf("\0\xC3\1"s + most + "x"), HasSubstr("impossible lengths"));
  EXPECT_THAT(FaultOf("\x0B\x08\2\0\0\0\xFF\xFF\xFF\xFF"s), HasSubstr("intset that ends here"));
}

TEST(Rdb, APayloadInflatesOnlyUpToItsLimit) {
  EXPECT_EQ(FaultOf("\0"s + CompressedRun(4000), kMiB), "has a value over the limit of 1 MiB");
  EXPECT_THAT(FaultOf("\1\2" + CompressedRun(3000) + CompressedRun(3000), kMiB),
              HasSubstr("expand past the limit"));
}

TEST(Rdb, APayloadIsNotReadPastWhatCannotBeHeld) {
  EXPECT_EQ(FaultOf("\1\2" + CompressedRun(4000) + "\xFF", kMiB),
            "has an element over the limit of 1 MiB");
}

TEST(Rdb, AStreamsNodeCannotRepeatItsFieldsWithoutEnd) {
  const PartCounter read = ReadStreams({StreamWithField(kMiB, /*nodes=*/1, /*entries=*/1000)});
  EXPECT_THAT(read.refusals, ElementsAre(HasSubstr("repeated names")));
}

TEST(Rdb, TheLimitOnRepeatsCoversAllNodesAndKeys) {
  // Each node repeats 128 MiB, and takes less than 150 KiB of the file.
  const std::string stream = StreamWithField(64 * kKiB, /*nodes=*/2, /*entries=*/2048);
  const PartCounter read = ReadStreams({stream, stream, stream, stream});
  EXPECT_THAT(read.refusals, Contains(HasSubstr("repeated names")));
  EXPECT_LT(read.part_bytes, 256 * kMiB + 520 * read.file_bytes);
}

TEST(Rdb, ConsumersAndPendingEntriesCannotRepeatALongNameWithoutEnd) {
  for (const std::string& stream : {StreamWithGroup(64 * kKiB, /*consumers=*/10'000, /*pending=*/0),
                                    StreamWithGroup(64 * kKiB, 1, /*pending=*/10'000)}) {
    const PartCounter read = ReadStreams({stream, StreamWithField(10, 1, 100)});
    EXPECT_THAT(read.refusals, ElementsAre(HasSubstr("repeated names")));
    EXPECT_EQ(read.whole_keys, 1);
  }
}

TEST(Rdb, NodesOfRedissDefaultSizeMayRepeatTheirFieldsWithoutLimit) {
  const PartCounter read = ReadStreams({StreamWithField(3000, /*nodes=*/1000, /*entries=*/100)});
  EXPECT_GT(read.part_bytes, 256 * kMiB);
  EXPECT_EQ(read.whole_keys, 1);
}

TEST(Rdb, ALargeCollectionComesInBoundedParts) {
  std::string value = "\1";
  AppendLength(100'000, value);
  for (int i = 0; i < 100'000; ++i) AppendString(std::to_string(i), value);
  ValueCollector sink;
  ASSERT_TRUE(ReadValue(value, sink).ok());
  ASSERT_GT(sink.parts.size(), 5);
  uint64_t seen = 0;
  for (const v1::Elements& part : sink.parts) {
    EXPECT_EQ(part.offset(), seen);
    EXPECT_EQ(part.items(0), std::to_string(seen));
    EXPECT_EQ(part.continues(), seen > 0);
    seen += part.items_size();
    EXPECT_EQ(part.has_more(), seen < 100'000);
  }
}

TEST(Rdb, APayloadsTrailerMustFit) {
  std::string payload = "\0\1v"s;
  AppendFixed(payload, uint16_t{kNewestRedisVersion + 1});
  AppendFixed(payload, ExtendChecksum(0, payload));
  EXPECT_THAT(CheckPayloadTrailer(payload).ToString(),
              HasSubstr("offset 3: its version 15 is newer"));
  payload[2] = 'w';
  EXPECT_THAT(CheckPayloadTrailer(payload).ToString(),
              HasSubstr("offset 5: it fails its checksum"));
  EXPECT_THAT(CheckPayloadTrailer("short").ToString(), HasSubstr("cut short"));
}

}  // namespace
}  // namespace thermos::rdb
