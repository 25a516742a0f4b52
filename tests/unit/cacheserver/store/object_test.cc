#include "cacheserver/store/object.h"

#include <gtest/gtest.h>

#include <random>
#include <string>
#include <vector>

#include "common/base/limits.h"

namespace thermos {
namespace {

using namespace std::string_literals;

std::string Packed(const Object& object) {
  std::string bytes(PackedSize(object), '?');
  Pack(object, bytes.data());
  return bytes;
}

TEST(Object, LayoutIsPinned) {
  EXPECT_EQ(Packed({"k", "vv"}), "\x80\x01\x02kvv\0\0\0\0\0\0\0\0\0\0"s);
  const std::string value(300, 'v');
  EXPECT_EQ(Packed({"k", value, 0x0102}), "\xc0\x01\xac\x02\x02\x01\0\0\0\0\0\0k"s + value);
  EXPECT_EQ(Packed({"k", value, kNeverExpires, ObjectType::kSet, false, Space{5}, true}),
            "\x93\x25\x01\xac\x02k" + value);
}

TEST(Object, RoundTripsAtEveryEdgeOfItsLengths) {
  const std::string keys(kMaxKeyBytes, 'k');
  const std::string values(2 * kMiB, 'v');
  for (const size_t key_bytes : {0, 1, 127, 128, 16383, 16384, 65536}) {
    for (const size_t value_bytes : {0, 1, 127, 128, 16383, 16384, 2097151, 2097152}) {
      for (const UnixMillis expires_at : {kNeverExpires, UnixMillis{-1}, INT64_MAX}) {
        const Object object{{keys.data(), key_bytes}, {values.data(), value_bytes}, expires_at};
        const std::string bytes = Packed(object);
        EXPECT_TRUE(TryUnpack(bytes) == object) << key_bytes << " " << value_bytes;
        EXPECT_FALSE(TryUnpack(std::string_view(bytes).substr(0, bytes.size() - 1)));
      }
    }
  }
}

TEST(Object, MalformedHeadersAreRefused) {
  const std::string filler(2 * kMaxKeyBytes, '\0');
  ASSERT_TRUE(TryUnpack("\x80\x01\x01" + filler));
  EXPECT_FALSE(TryUnpack(""));
  EXPECT_FALSE(TryUnpack(filler));
  EXPECT_FALSE(TryUnpack("\x87\x01\x01" + filler)) << "unknown type";
  EXPECT_TRUE(TryUnpack("\xa0\x01\x01" + filler).value().pinned);
  EXPECT_FALSE(TryUnpack("\x90\x12\x01\x01" + filler)) << "unknown space";
  EXPECT_FALSE(TryUnpack("\x80\x81\x00\x01"s + filler)) << "overlong varint";
  EXPECT_FALSE(TryUnpack("\x80\xff\xff\xff\xff\xff" + filler)) << "endless varint";
  EXPECT_FALSE(TryUnpack("\x80\x81\x80\x04\x01" + filler)) << "key past the limit";
  EXPECT_FALSE(TryUnpack("\xc0\x01\x01" + filler)) << "expiry of zero";
}

TEST(Object, WhatIsReadFromRandomBytesLiesWithinThem) {
  std::mt19937 random(1);
  int accepted = 0;
  for (int round = 0; round < 20'000; ++round) {
    std::vector<char> bytes(1 + random() % 64);
    for (char& byte : bytes) byte = static_cast<char>(random() & 0x9f);
    bytes[0] = static_cast<char>(random() & 0xe0);
    if (const auto object = TryUnpack({bytes.data(), bytes.size()})) {
      ++accepted;
      ASSERT_LE(PackedSize(*object), bytes.size());
      ASSERT_EQ(TryUnpack(Packed(*object)), object);
    }
  }
  EXPECT_GT(accepted, 100);
}

}  // namespace
}  // namespace thermos
