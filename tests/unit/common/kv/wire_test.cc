// The codec without allocations, against the generated classes.
#include "common/kv/wire.h"

#include <gtest/gtest.h>

#include <random>
#include <string>
#include <tuple>

namespace thermos {
namespace {

using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

auto FieldsOf(const OperationView& view) {
  return std::tuple(view.kind, view.condition, view.key, view.value, view.expected_value,
                    view.ttl_ms, view.number, view.limit, view.flag, view.keep_ttl, view.sizes,
                    view.database, view.elements.has_value());
}

// By reflection, so that a field that is new in kv.proto fails these tests until it is read.
void SetField(Message& message, const FieldDescriptor* field, uint64_t bits) {
  const auto& reflection = *message.GetReflection();
  switch (field->cpp_type()) {
    case FieldDescriptor::CPPTYPE_STRING:
      return reflection.SetString(&message, field, std::string(bits % 300, 'a' + bits % 26));
    case FieldDescriptor::CPPTYPE_BOOL:
      return reflection.SetBool(&message, field, true);
    case FieldDescriptor::CPPTYPE_ENUM:
      return reflection.SetEnumValue(&message, field, static_cast<int>(bits));
    case FieldDescriptor::CPPTYPE_UINT32:
      return reflection.SetUInt32(&message, field, bits);
    case FieldDescriptor::CPPTYPE_UINT64:
      return reflection.SetUInt64(&message, field, bits);
    case FieldDescriptor::CPPTYPE_MESSAGE:
      reflection.MutableMessage(&message, field);
      return;
    default:
      return reflection.SetInt64(&message, field, static_cast<int64_t>(bits));
  }
}

Message& RequestOfKind(v1::Operation& operation, int index) {
  return *v1::Operation::GetReflection()->MutableMessage(
      &operation, v1::Operation::GetDescriptor()->field(index));
}

TEST(Wire, ReadsEveryFieldOfEveryKind) {
  for (int kind = 0; kind < v1::Operation::GetDescriptor()->field_count(); ++kind) {
    v1::Operation empty;
    const auto* const descriptor = RequestOfKind(empty, kind).GetDescriptor();
    for (int field = 0; field < descriptor->field_count(); ++field) {
      v1::Operation operation;
      SetField(RequestOfKind(operation, kind), descriptor->field(field), 3);
      const std::string encoded = operation.SerializeAsString();
      OperationView view;
      ASSERT_TRUE(ParseOperation(encoded, view));
      EXPECT_EQ(FieldsOf(view), FieldsOf(ViewOf(operation)));
      EXPECT_NE(FieldsOf(view), FieldsOf(ViewOf(empty))) << operation.ShortDebugString();
    }
  }
}

TEST(Wire, ReadsWhatProtobufReadsOfMergedAndCutMessages) {
  std::mt19937_64 random(1);
  for (int round = 0; round < 20'000; ++round) {
    std::string encoded;
    for (uint64_t parts = 1 + random() % 3; parts > 0; --parts) {
      v1::Operation part;
      Message& request = RequestOfKind(part, random() % part.GetDescriptor()->field_count());
      for (int i = 0; i < request.GetDescriptor()->field_count(); ++i) {
        const uint64_t bits = random();
        if (bits % 2 == 0) SetField(request, request.GetDescriptor()->field(i), bits >> bits % 63);
      }
      encoded += part.SerializeAsString();
    }
    if (random() % 4 == 0) encoded += "\xF8\x07\x01";  // A field of a later version.
    if (random() % 4 == 0) encoded.resize(random() % encoded.size());
    v1::Operation expected;
    OperationView view;
    const bool is_whole = expected.ParseFromString(encoded);
    ASSERT_EQ(ParseOperation(encoded, view), is_whole) << round;
    ASSERT_TRUE(!is_whole || FieldsOf(view) == FieldsOf(ViewOf(expected))) << round;
  }
}

TEST(Wire, WritesTheBytesThatProtobufWrites) {
  ByteBuffer written;
  v1::BatchResponse expected;
  for (const size_t size : {1, 120, 127, 128, 20'000}) {
    std::fill_n(AppendFound(size, size - 1, size % 2 == 0, written), size, 'v');
    v1::GetResponse& found = *expected.add_results()->mutable_get();
    found.set_found(true);
    found.set_value(std::string(size, 'v'));
    found.set_ttl_ms(size - 1);
    found.set_pinned(size % 2 == 0);
  }
  AppendResult(v1::Operation::kGet, 0, written);
  expected.add_results()->mutable_get();
  AppendResult(v1::Operation::kPut, 1, written);
  expected.add_results()->mutable_put()->set_applied(true);
  EXPECT_TRUE(written.view() == expected.SerializeAsString());
}

}  // namespace
}  // namespace thermos
