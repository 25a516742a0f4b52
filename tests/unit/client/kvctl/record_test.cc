#include "client/kvctl/transfer/records/record.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <random>
#include <string>

namespace thermos::kvctl {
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
