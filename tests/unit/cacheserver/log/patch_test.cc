#include "cacheserver/log/patch.h"

#include <gtest/gtest.h>

#include <random>

#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

TEST(Patch, MakesTheNewValueFromTheOld) {
  std::mt19937 random(1);
  TestStore test;
  std::string scratch;
  std::string value(1000, 'a');
  test.Put("key", value);
  for (int round = 0; round < 5000; ++round) {
    const std::string old = value;
    // Runs of one letter make the common start and the common end overlap.
    const size_t added = random() % (value.size() < 1000 ? 120 : 80);
    value.replace(random() % (value.size() + 1), random() % 100, added, 'a' + random() % 2);
    const Object object{"key", value, round + 1};
    const PatchRecord patch = MakePatch(old, object, scratch).value();
    ASSERT_LE(patch.object.value.size(), added);
    ASSERT_TRUE(ApplyPatch(patch, test.hasher("key"), test.store));
    ASSERT_TRUE(test.Find("key").value().object() == object);
  }
}

TEST(Patch, LeavesOutWhatLiesBetweenChangesThatKeepTheLength) {
  std::mt19937 random(1);
  TestStore test;
  std::string scratch;
  std::string value(1003, 'a');
  test.Put("key", value);
  for (int round = 0; round < 5000; ++round) {
    const std::string old = value;
    for (int changes = 0; changes < 3; ++changes) ++value[random() % value.size()];
    const PatchRecord patch = MakePatch(old, {"key", value}, scratch).value();
    ASSERT_LE(patch.object.value.size(), 64);
    ASSERT_TRUE(ApplyPatch(patch, test.hasher("key"), test.store));
    ASSERT_EQ(test.Find("key").value().object().value, value);
  }
}

TEST(Patch, IsAppliedOnlyToTheBytesThatItWasMadeFrom) {
  TestStore test;
  std::string scratch;
  const PatchRecord patch =
      MakePatch("the old value", {"key", "the old value, longer"}, scratch).value();
  EXPECT_FALSE(ApplyPatch(patch, test.hasher("key"), test.store));
  for (const char* other : {"the odd value", "the old value, longer", ""}) {
    test.Put("key", other);
    EXPECT_FALSE(ApplyPatch(patch, test.hasher("key"), test.store));
    EXPECT_EQ(test.Find("key").value().object().value, other);
  }
}

TEST(Patch, IsNotMadeForAValueThatIsMostlyNew) {
  std::string scratch;
  EXPECT_FALSE(MakePatch("one value", {"key", "on the whole another"}, scratch));
}

}  // namespace
}  // namespace thermos
