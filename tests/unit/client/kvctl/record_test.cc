#include "client/kvctl/transfer/records/record.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <random>
#include <string>
#include <tuple>
#include <vector>

#include "client/kvctl/transfer/records/part_checker.h"

namespace thermos::kvctl {

static bool operator==(const Record& one, const Record& other) {
  const auto fields = [](const Record& record) {
    return std::tuple(record.key, record.value, record.ttl_ms, record.pinned, record.expires_at_ms,
                      record.database, record.elements.SerializeAsString(), record.part);
  };
  return fields(one) == fields(other);
}

namespace {

using testing::HasSubstr;

std::string Refusal(std::string_view line) {
  return std::string(ParseRecord(line).status().message());
}

TEST(Record, ReadsEachField) {
  EXPECT_EQ(ParseRecord(R"({"key": "", "value": ""})").value(), Record{});
  EXPECT_EQ(ParseRecord(R"( {"ttl_ms":5,"value":"\u00e9\n","key_base64":"/w=="} )").value(),
            (Record{"\xFF", "é\n", 5}));
}

TEST(Record, ReadsWhatTableProgramsWrite) {
  EXPECT_EQ(ParseRecord(R"({"key":"a","value":"b","value_base64":null,"ttl_ms":1000.0})").value(),
            (Record{"a", "b", 1000}));
}

TEST(Record, TheLatestExpiryComesBackAlsoFromADouble) {
  const Record latest{.ttl_ms = INT64_MAX - 5, .expires_at_ms = INT64_MAX};
  EXPECT_EQ(ParseRecord(FormatRecord(latest)).value(), latest);
  EXPECT_EQ(ParseRecord(R"({"key": "", "value": "", "ttl_ms": 9223372036854776000,)"
                        R"( "ttl_from_ms": 1.7e12})")
                .value()
                .expires_at_ms,
            INT64_MAX);
}

TEST(Record, AnEditedTimeToLiveCounts) {
  EXPECT_EQ(ParseRecord(R"({"key": "", "value": "", "ttl_from_ms": 100})").value(), Record());
  EXPECT_EQ(ParseRecord(R"({"key": "", "value": "", "ttl_ms": 7, "ttl_from_ms": 100})")
                .value()
                .expires_at_ms,
            107);
}

TEST(Record, NamesTheCauseOfARefusal) {
  const std::pair<const char*, const char*> cases[] = {
      {R"({"value": "b"})", R"(no "key")"},
      {R"({"key": "a", "value": null})", R"(no "value")"},
      {R"({"key": "a", "value": 1})", "value must be a string"},
      {R"({"key": "a", "value": {"key": "b"}})", "value must be a string"},
      {R"({"key": ["a"], "value": "b"})", "key must be a string"},
      {R"({"key": "a", "key_base64": "YQ==", "value": ""})", "more than one key"},
      {R"({"key": "a", "value_base64": "*"})", "not Base64"},
      {R"({"key": "a", "value": "b", "ttl": 1})", R"(unknown field 'ttl')"},
      {R"({"\u001b[2J": 1})", R"(unknown field '\x1b[2J')"},
      {R"({"key": "a", "value": "b", "ttl_ms": -1})", "ttl_ms must be"},
      {R"({"key": "a", "value": "b", "ttl_ms": 0.5})", "ttl_ms must be"},
      {R"({"key": "a", "value": "b", "ttl_ms": "1"})", "ttl_ms must be"},
      {R"({"key": "a", "value": "b", "ttl_ms": 10000000000000000000})", "ttl_ms must be"},
      {R"({"key": "a", "value": "b", "ttl_from_ms": -1})", "ttl_from_ms must be"},
      {R"({"key": "a", "value": "b"} {})", "not JSON at byte 28"},
      {R"({"key": "a", "value": "\ud800"})", "surrogate"},
      {R"([{"key": "a", "value": "b"}])", "JSON array"},
      {"# Users", "without comments"},
      {"17", "each line must be like"},
      {"{\"key\": \"caf\xE9\", \"value\": \"\"}", "not UTF-8"},
  };
  for (const auto& [line, cause] : cases) EXPECT_THAT(Refusal(line), HasSubstr(cause)) << line;
}

TEST(Record, CollectionsAreWrittenAsTheyAreRead) {
  for (const std::string line :
       {R"({"key": "h", "db": 15, "type": "hash", "value": {"": "é", "a": "\n"}, "pinned": true})",
        R"({"key": "l", "type": "list", "part": 1, "more": true, "value": ["b", "a", "b"]})",
        R"({"key": "s", "type": "set", "part": 2, "value_base64": ["/w==", "YQ=="], "ttl_ms": 5})",
        R"({"key": "z", "type": "zset", "value": {"a": "-inf", "b": -0.0, "c": 0.1, "d": 5e-324, )"
        R"("e": 1700000000000, "f": 1.7976931348623157e+308, "g": "inf"}})",
        R"({"key": "x", "type": "stream", "value": {"last_id": "18446744073709551615-3", )"
        R"("max_deleted_id": "1-1", "entries_added": 9, "entries": [{"id": "2-0", "fields": )"
        R"(["a", "1", "a", "2"]}], "groups": [{"name": "g", "last_id": "2-0", "entries_read": 2}, )"
        R"({"name": "h", "last_id": "0-0"}], "consumers": [{"group": "g", "name": "c", )"
        R"("seen_at_ms": 7}], "pending": [{"group": "g", "consumer": "c", "id": "1-1", )"
        R"("delivered_at_ms": 6, "deliveries": 3}]}})"}) {
    EXPECT_EQ(FormatRecord(ParseRecord(line).value()), line + "\n");
  }
}

TEST(Record, TheTypeMayFollowTheValueAndAStreamsStateHasDefaults) {
  const v1::Elements stream =
      ParseRecord(R"({"value": {"entries": [{"fields": ["a", "b"], "id": "5-1"}], "groups": null},)"
                  R"( "type": "stream", "key": "x"})")
          .value()
          .elements;
  EXPECT_EQ(stream.last_id().ms(), 5);
  EXPECT_EQ(stream.entries_added(), 1);
}

// The first fault of lines about the key "k", each given without its key and braces.
std::string FaultOfLines(const std::vector<std::string>& lines) {
  PartChecker checker;
  for (const std::string& line : lines) {
    const absl::StatusOr<Record> record = ParseRecord(R"({"key": "k", )" + line + "}");
    const absl::Status status = record.ok()
                                    ? checker.Check(record->database, record->key, record->elements)
                                    : record.status();
    if (!status.ok()) return std::string(status.message());
  }
  return std::string(checker.CheckEnd().message());
}

TEST(Record, NamesWhatIsWrongWithACollection) {
  const std::pair<const char*, const char*> cases[] = {
      {R"("db": 16, "value": "")", "from 0 to 15"},
      {R"("type": "tree", "value": [])", "type must be"},
      {R"("value": ["a"])", "unless the record has a type"},
      {R"("value": "", "part": 1)", "only a collection"},
      {R"("type": "list", "value": "a")", R"(like ["a", "b"])"},
      {R"("type": "list", "value": ["a", 1])", "each element must be a string"},
      {R"("type": "list", "value": [[[[["a"]]]]])", "nested deeper"},
      {R"("type": "list", "value": ["a"], "value_base64": [])", "more than one value"},
      {R"("type": "list", "value": ["a"], "more": true)", "needs the number of its part"},
      {R"("type": "set", "value": [])", "is empty"},
      {R"("type": "set", "value_base64": ["*"])", "not Base64"},
      {R"("type": "hash", "value": ["a", "b"])", R"(like {"field")"},
      {R"("type": "hash", "value": {"a": null})", "each field must be a string"},
      {R"("type": "zset", "value": {"a": "nan"})", "the score of 'a'"},
      {R"("type": "stream", "value": {"entrys": []})", "no other fields than"},
      {R"("type": "stream", "value": {"last_id": "5"})", "last_id must be like"},
      {R"("type": "stream", "value": {"entries_added": -1})", "entries_added must be"},
      {R"("type": "stream", "part": 1, "more": true, "value": {})", "needs last_id"},
      {R"("type": "stream", "value": {"entries": [{"id": "0-0", "fields": ["a", "b"]}]})",
       "above 0-0"},
      {R"("type": "stream", "value": {"entries": [{"id": "1-0", "fields": ["a"]}]})", "in pairs"},
      {R"("type": "stream", "value": {"last_id": "1-0", "entries": [{"id": "1-1", "fields": ["", ""]}]})",
       "above its last_id"},
      {R"("type": "stream", "value": {"consumers": [{"group": "g", "name": "c"}]})",
       "unknown group 'g'"},
      {R"("type": "stream", "value": {"pending": [{"group": "g", "consumer": "c", "id": "1-0"}]})",
       "unknown consumer 'c'"},
  };
  for (const auto& [line, cause] : cases)
    EXPECT_THAT(FaultOfLines({line}), HasSubstr(cause)) << line;
}

TEST(Record, ACollectionNeedsItsFirstAndItsLastPart) {
  const std::string first = R"("type": "set", "part": 1, "more": true, "value": ["a"])";
  const std::string last = R"("type": "set", "part": 2, "value": ["b"])";
  EXPECT_EQ(FaultOfLines({first, last}), "");
  EXPECT_EQ(FaultOfLines({first}), "the collection 'k' lacks its last part");
  EXPECT_THAT(FaultOfLines({first, R"("db": 1, )" + last}), HasSubstr("lacks its first part"));
  EXPECT_THAT(FaultOfLines({first, first}), HasSubstr("begins again"));
  EXPECT_THAT(FaultOfLines({first, R"("type": "list", "part": 2, "value": [])"}),
              HasSubstr("different types"));
}

TEST(Record, HoldsTheElementsOfALineToTheLimit) {
  std::string line = R"("type": "list", "value": ["")";
  for (int i = 1; i < 1'000'000; ++i) line += R"(,"")";
  EXPECT_EQ(FaultOfLines({line + "]"}), "");
  EXPECT_THAT(FaultOfLines({line + R"(,""])"}), HasSubstr("more than 1,000,000"));
}

TEST(Record, DoesNotIgnoreWhatFollowsANulByte) {
  EXPECT_THAT(Refusal(std::string(R"({"key": "a", "value": "b"})") + '\0' + "x"), HasSubstr("NUL"));
}

TEST(Record, DoesNotRepeatALongLineInARefusal) {
  EXPECT_LT(Refusal(R"({"key": ")" + std::string(10'000, 'x')).size(), 200);
}

TEST(Record, HoldsKeysToTheLimit) {
  EXPECT_TRUE(ParseRecord(FormatRecord({std::string(kMaxKeyBytes, 'k')})).ok());
  EXPECT_THAT(Refusal(FormatRecord({std::string(kMaxKeyBytes + 1, 'k')})), HasSubstr("64.0 KiB"));
}

TEST(Record, WritesBase64OnlyForWhatIsNotUtf8) {
  EXPECT_EQ(FormatRecord({"é", "\xC0\x80", 7}),
            "{\"key\": \"é\", \"value_base64\": \"wIA=\", \"ttl_ms\": 7}\n");
  EXPECT_EQ(FormatRecord({"é\x7F", "b"}, {.with_value = false, .ascii = true}),
            "{\"key\": \"\\u00e9\\u007f\"}\n");
}

TEST(Record, AnyBytesComeBack) {
  // The edges of UTF-8's ranges, and what JSON escapes.
  const std::string alphabet("\0\n\"\\a\x7F\x80\x8F\x90\x9F\xA0\xBF\xC1\xC2\xE0\xED\xF0\xF4\xF5",
                             19);
  std::mt19937 random(1);
  for (int i = 0; i < 50'000; ++i) {
    Record record;
    for (std::string* bytes : {&record.key, &record.value}) {
      bytes->resize(random() % 5);
      for (char& byte : *bytes) byte = alphabet[random() % alphabet.size()];
    }
    ASSERT_EQ(ParseRecord(FormatRecord(record, {.ascii = i % 2 == 0})).value(), record);
  }
}

}  // namespace
}  // namespace thermos::kvctl
