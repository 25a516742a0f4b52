#include "common/kv/operation.h"

#include <gmock/gmock.h>

#include "common/base/limits.h"
#include "common/map/slot.h"
#include "tests/unit/common/kv/test_operations.h"

namespace thermos {
namespace {

using ::testing::HasSubstr;

std::string FaultOf(const v1::Operation& operation) {
  return std::string(Validate(operation).message());
}

TEST(Operation, SizesPassUpToTheirLimitsWhichTheErrorsName) {
  EXPECT_EQ(FaultOf(op::Put("", "")), "");
  EXPECT_EQ(FaultOf(op::Get(std::string(kMaxKeyBytes, 'k'))), "");
  EXPECT_THAT(FaultOf(op::Get(std::string(kMaxKeyBytes + 1, 'k'))), HasSubstr("64 KiB"));
  EXPECT_TRUE(ValidateValueSize(kMaxValueBytes).ok());
  EXPECT_THAT(FaultOf(op::Put("k", std::string(kMaxValueBytes + 1, 'v'))), HasSubstr("64 MiB"));
}

TEST(Operation, AMalformedPutIsRefused) {
  v1::Operation put = op::Put("k", "v");
  put.mutable_put()->set_expected_value("old");
  EXPECT_THAT(FaultOf(put), HasSubstr("IF_EQUAL"));
  put.mutable_put()->set_condition(v1::PutRequest::IF_EQUAL);
  EXPECT_EQ(FaultOf(put), "");
  put.mutable_put()->set_ttl_ms(kMaxTtlMillis + 1);
  EXPECT_THAT(FaultOf(put), HasSubstr("ttl_ms"));
  put.mutable_put()->set_condition(static_cast<v1::PutRequest::Condition>(9));
  EXPECT_THAT(FaultOf(put), HasSubstr("condition 9"));
  EXPECT_THAT(FaultOf(v1::Operation()), HasSubstr("empty"));
}

TEST(Operation, AScanIsRoutedByItsCursor) {
  v1::Operation scan;
  scan.mutable_scan()->set_cursor(ScanCursor{Slot{77}, 5}.Pack());
  EXPECT_EQ(SlotOf(scan), Slot{77});
  EXPECT_FALSE(IsWrite(scan));
  scan.mutable_scan()->set_limit(kMaxScanLimit + 1);
  EXPECT_THAT(FaultOf(scan), HasSubstr("100000 keys"));
  scan.mutable_scan()->set_cursor(uint64_t{kSlotCount} << 32);
  EXPECT_THAT(FaultOf(scan), HasSubstr("cursor"));
}

TEST(Operation, EveryOtherKindIsRoutedByItsKey) {
  std::vector<v1::Operation> writes(4);
  writes[0].mutable_put()->set_key("foo");
  writes[1].mutable_delete_()->set_key("foo");
  writes[2].mutable_increment()->set_key("foo");
  writes[3].mutable_expire()->set_key("foo");
  for (const v1::Operation& write : writes) {
    EXPECT_EQ(SlotOf(write), Slot{12182});
    EXPECT_TRUE(IsWrite(write));
  }
  EXPECT_EQ(SlotOf(op::Get("foo")), Slot{12182});
  EXPECT_FALSE(IsWrite(op::Get("foo")));
}

TEST(Operation, OnlyAnUnknownOutcomeOrAnUnknownCodeGivesStatusUnknown) {
  for (int code = 0; code <= v1::Error::Code_MAX + 1; ++code) {
    const absl::Status status =
        StatusOf(ErrorResult(static_cast<v1::Error::Code>(code), "why").error());
    EXPECT_EQ(absl::IsUnknown(status), code == 0 || code > v1::Error::Code_MAX) << code;
    EXPECT_EQ(status.message(), "why");
  }
}

}  // namespace
}  // namespace thermos
