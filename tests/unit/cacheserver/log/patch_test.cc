#include "cacheserver/log/patch.h"

#include <gtest/gtest.h>

#include <random>

#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

TEST(Patch, MakesTheNewValueFromTheOld) {
  std::mt19937 random(1);
  TestStore test;
  std::string value(1000, 'a');
  test.Put("key", value);
  for (int round = 0; round < 5000; ++round) {
    const std::string old = value;
    // Runs of one letter make the common start and the common end overlap.
    const size_t added = random() % (value.size() < 1000 ? 120 : 80);
    value.replace(random() % (value.size() + 1), random() % 100, added, 'a' + random() % 2);
    const Object object{"key", value, round + 1};
    const PatchRecord patch = MakePatch(old, object).value();
    ASSERT_LE(patch.object.value.size(), added);
    ASSERT_TRUE(ApplyPatch(patch, test.hasher("key"), test.store));
    ASSERT_TRUE(test.Find("key").value().object() == object);
  }
}

TEST(Patch, IsAppliedOnlyToTheBytesThatItWasMadeFrom) {
  TestStore test;
  const PatchRecord patch = MakePatch("the old value", {"key", "the old value, longer"}).value();
  EXPECT_FALSE(ApplyPatch(patch, test.hasher("key"), test.store));
  for (const char* other : {"the odd value", "the old value, longer", ""}) {
    test.Put("key", other);
    EXPECT_FALSE(ApplyPatch(patch, test.hasher("key"), test.store));
    EXPECT_EQ(test.Find("key").value().object().value, other);
  }
}

TEST(Patch, IsNotMadeForAValueThatIsMostlyNew) {
  EXPECT_FALSE(MakePatch("one value", {"key", "on the whole another"}));
}

}  // namespace
}  // namespace thermos
