#include <gmock/gmock.h>

#include "common/base/duration_text.h"
#include "common/base/quote.h"
#include "common/text/address.h"
#include "common/text/byte_size.h"

namespace thermos {
namespace {

using ::testing::ElementsAre;
using ::testing::HasSubstr;

TEST(Address, IsWrittenAsItWasRead) {
  for (const char* text : {"127.0.0.1:7400", "cache-0.svc.local:1", "[::1]:65535", "a:0"}) {
    EXPECT_EQ(ParseHostPort(text).value().ToString(), text);
  }
  EXPECT_EQ(ParseHostPort("[fe80::1]:80").value(), (HostPort{"fe80::1", 80}));
}

TEST(Address, MalformedOnesAreRefused) {
  for (const char* text : {"", "host", "7400", ":7400", "host:", "host:65536", "host:-1", "host:8x",
                           "::1:7400", "[::1]", "[:::1]:1", "1.2.3.256:1", "http://a:1", "a b:1"}) {
    EXPECT_THAT(ParseHostPort(text).status().ToString(), HasSubstr("INVALID_ARGUMENT: '")) << text;
  }
}

TEST(Address, AListHasOnlyAddressesThatCanBeConnectedTo) {
  EXPECT_THAT(ParseAddressList("a:1, [::1]:2").value(), ElementsAre("a:1", "[::1]:2"));
  for (const char* text : {"", "a:1,", "a:1,b:0"}) EXPECT_FALSE(ParseAddressList(text).ok());
}

TEST(Address, AWildcardNeedsAnAdvertisedHost) {
  for (const char* wildcard : {"0.0.0.0", "::", "0::0"}) {
    EXPECT_THAT(AdvertisedAddress({wildcard, 1}, "").status().ToString(),
                HasSubstr("--advertise_host"));
    EXPECT_EQ(AdvertisedAddress({wildcard, 1}, "::1").value().ToString(), "[::1]:1");
  }
  EXPECT_EQ(AdvertisedAddress({"a", 1}, "").value().ToString(), "a:1");
  EXPECT_FALSE(AdvertisedAddress({"a", 1}, "b:2").ok());
}

TEST(ByteSize, UnitsArePowersOf1024) {
  EXPECT_EQ(ParseByteSize("1000").value(), 1000);
  EXPECT_EQ(ParseByteSize("512mb").value(), 512 << 20);
  EXPECT_EQ(ParseByteSize("4GiB").value(), uint64_t{4} << 30);
  EXPECT_EQ(ParseByteSize("1.5 K").value(), 1536);
  EXPECT_EQ(ParseByteSize("1Gi").value(), 1 << 30);
  EXPECT_EQ(ParseByteSize("512Mi").value(), 512 << 20);
  for (const char* text :
       {"", "1i", "1Gii", "mb", "-1", "1x", "1mbb", "1e3", "nan", "99999999tb"}) {
    EXPECT_FALSE(ParseByteSize(text).ok()) << text;
  }
}

TEST(Duration, IsReadAsPeopleWriteIt) {
  using std::chrono::hours;
  EXPECT_EQ(ParseDuration("0"), Duration::zero());
  EXPECT_EQ(ParseDuration("250ms"), std::chrono::milliseconds(250));
  EXPECT_EQ(ParseDuration("0.001s"), std::chrono::milliseconds(1));
  EXPECT_EQ(ParseDuration("1h30m"), std::chrono::minutes(90));
  for (const char* text : {"7d", "7D", "1w", "7 days", "6d 24h", "6.5d12h", "10080min"}) {
    EXPECT_EQ(ParseDuration(text), hours(168)) << text;
  }
  EXPECT_EQ(ParseDuration("36525d"), kLongestDuration);
}

TEST(Duration, AmbiguousOrEndlessOnesAreRefused) {
  for (const char* text : {"", "7", "d", "-1s", "1h30", "1M", "1y", "1,5h", "1.2.3s", ".s", "inf",
                           "1e3s", "36526d", "9223372036854775807w", "99999999999999999999s"}) {
    EXPECT_EQ(ParseDuration(text), std::nullopt) << text;
  }
}

TEST(Quote, LeavesNothingForATerminal) {
  EXPECT_EQ(Quote("a\x1b[m\n"), R"('a\x1b[m\n')");
  EXPECT_LT(Quote(std::string(10000, 'x')).size(), 300);
}

}  // namespace
}  // namespace thermos
