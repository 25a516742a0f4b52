#include "common/process/flags.h"

#include <gflags/gflags.h>
#include <gmock/gmock.h>

#include "absl/strings/str_cat.h"
#include "common/process/program.h"
#include "tests/unit/common/process/scratch_folder.h"

DEFINE_int32(pot_size, 1, "Litres.");
DEFINE_string(drink, "tea", "What is in it.");
DEFINE_bool(lid, false, "Closes it.");

namespace thermos {
namespace {

using ::testing::AllOf;
using ::testing::ElementsAre;
using ::testing::ExitedWithCode;
using ::testing::HasSubstr;
using ::testing::Not;

class Flags : public testing::Test {
 protected:
  ~Flags() override { unsetenv("THERMOS_POT_SIZE"); }

  static absl::StatusOr<CommandLine> Parse(const std::vector<std::string>& words) {
    return SetFlagsFromCommandLine(words);
  }
  static std::string FaultOf(const std::vector<std::string>& words) {
    return std::string(Parse(words).status().message());
  }
  static void Init(std::string word) {
    std::string name = "pot";
    char* argv[] = {name.data(), word.data()};
    InitProgram({.name = "pot"}, 2, argv);
  }

  gflags::FlagSaver saver_;
  ScratchFolder folder_;
};

TEST_F(Flags, StandAnywhereAmongArguments) {
  EXPECT_THAT(Parse({"put", "--pot-size", "-3", "-", "--lid", "-5", "--drink=", "--", "--nolid"})
                  .value()
                  .arguments,
              ElementsAre("put", "-", "-5", "--nolid"));
  EXPECT_EQ(FLAGS_pot_size, -3);
  EXPECT_EQ(FLAGS_drink, "");
  EXPECT_TRUE(FLAGS_lid);
  EXPECT_EQ(FaultOf({"--nolid"}), "");
  EXPECT_FALSE(FLAGS_lid);
}

TEST_F(Flags, MistakesAreNamed) {
  EXPECT_THAT(FaultOf({"--colour=red"}), HasSubstr("unknown flag '--colour'"));
  EXPECT_THAT(FaultOf({"--logtostderr"}), HasSubstr("unknown flag"));
  EXPECT_THAT(FaultOf({"--pot_size=big"}), HasSubstr("--pot_size needs a whole number"));
  EXPECT_THAT(FaultOf({"--drink", "--lid"}), HasSubstr("--drink needs a value"));
  EXPECT_THAT(FaultOf({"--flagfile=/no/such/file"}), HasSubstr("No such file"));
}

TEST_F(Flags, AFileCountsWhereItIsNamed) {
  const std::string file =
      folder_.Write("flags", "\xEF\xBB\xBF# Pot\r\n\r\n --pot_size=5\r\n--drink=hot milk");
  EXPECT_EQ(FaultOf({"--drink=water", "--flagfile", file, "--pot_size=6"}), "");
  EXPECT_EQ(FLAGS_drink, "hot milk");
  EXPECT_EQ(FLAGS_pot_size, 6);
  EXPECT_THAT(FaultOf({"--flagfile=" + folder_.Write("bad", "--lid\n--lit\n")}),
              HasSubstr("line 2: unknown flag"));
}

TEST_F(Flags, AFileIsReadWhateverEndsItsLinesAndEncodesIt) {
  for (const std::string end : {"\n", "\r\n", "\r"}) {
    const std::string text = absl::StrCat("# Pot", end, "--drink=milk", end);
    std::string utf16 = "\xFF\xFE";
    for (const char letter : text) utf16 += {letter, '\0'};
    for (const std::string& saved : {text, utf16}) {
      FLAGS_drink = "tea";
      EXPECT_EQ(FaultOf({"--flagfile", folder_.Write("flags", saved)}), "");
      EXPECT_EQ(FLAGS_drink, "milk");
    }
    EXPECT_THAT(FaultOf({"--flagfile", folder_.Write("bad", text + end + "--lit")}),
                HasSubstr("line 4: unknown flag"));
  }
}

TEST_F(Flags, AFileMayHaveQuotesSpacesAndComments) {
  const std::pair<const char*, const char*> cases[] = {{"--drink=milk  # Hot", "milk"},
                                                       {"--drink = milk", "milk"},
                                                       {"--drink\tmilk", "milk"},
                                                       {R"(--drink="a #1 --b" # Hot)", "a #1 --b"},
                                                       {"--drink ''", ""},
                                                       {"--drink=#1's=a--b", "#1's=a--b"},
                                                       {"--drink= # None", ""}};
  for (const auto& [line, drink] : cases) {
    EXPECT_EQ(FaultOf({"--flagfile", folder_.Write("flags", line)}), "");
    EXPECT_EQ(FLAGS_drink, drink) << line;
  }
  EXPECT_EQ(FaultOf({"--flagfile", folder_.Write("flags", "--lid # Closed")}), "");
  EXPECT_TRUE(FLAGS_lid);
}

TEST_F(Flags, WhatAFileCannotMeanIsRefused) {
  const std::pair<std::string, const char*> cases[] = {
      {"--drink=milk --lid", "one flag on each line"},
      {"--drink=milk \\", "without a backslash"},
      {"--drink=\"milk", "not closed"},
      {"--drink='a'b", "follows the closing quote"},
      {"--drink # Milk", "needs a value"},
      {std::string("--drink=mi") + '\0' + "lk", "control character"}};
  for (const auto& [line, cause] : cases) {
    EXPECT_THAT(FaultOf({"--flagfile", folder_.Write("flags", line)}), HasSubstr(cause));
  }
  EXPECT_THAT(FaultOf({"--drink=milk\r"}), HasSubstr(R"(control character: 'milk\r')"));
}

TEST_F(Flags, TheCommandLineOverridesTheEnvironment) {
  setenv("THERMOS_POT_SIZE", "7", 1);
  Init("--lid");
  EXPECT_EQ(FLAGS_pot_size, 7);
  EXPECT_EQ(FaultOf({"--pot_size=8"}), "");
  EXPECT_EQ(FLAGS_pot_size, 8);
  setenv("THERMOS_POT_SIZE", "x", 1);
  EXPECT_THAT(SetFlagsFromEnvironment().ToString(), HasSubstr("THERMOS_POT_SIZE"));
}

TEST_F(Flags, HelpListsOnlyOurs) {
  EXPECT_THAT(DescribeFlags(), AllOf(HasSubstr("--drink=tea"), HasSubstr("What is in it."),
                                     Not(HasSubstr("logtostderr")), Not(HasSubstr("helpxml"))));
}

TEST_F(Flags, WrongUsageExitsWithStatus2) {
  GTEST_FLAG_SET(death_test_style, "threadsafe");
  EXPECT_EXIT(Init("--colour"), ExitedWithCode(2), "pot: unknown flag");
  EXPECT_EXIT(Init("stray"), ExitedWithCode(2), "unexpected argument 'stray'");
}

}  // namespace
}  // namespace thermos
