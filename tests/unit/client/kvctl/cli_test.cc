#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include "client/kvctl/cli/command_line.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/utf8.h"

namespace thermos::kvctl {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using Words = std::vector<std::string>;

const std::vector<Command>& SomeCommands() {
  static const std::vector<Command> commands = {
      {"put",
       "KEY VALUE",
       2,
       2,
       "Write",
       {{"ttl", Flag::kDuration}, {"if_absent"}, {"if_equal", Flag::kText}}},
      {"local up", "", 0, 0, "Start", {{"port", Flag::kNumber, "N", "7400", "", 1, 65535}}},
  };
  return commands;
}

ParsedCommand Parse(const Words& words) {
  return ParsedCommand::Parse(SomeCommands(), words).value();
}

std::string Refusal(const Words& words) {
  return std::string(ParsedCommand::Parse(SomeCommands(), words).status().message());
}

TEST(CommandLine, TakesFlagsAnywhere) {
  const ParsedCommand command = Parse({"--ttl", "1.5s", "put", "-", "--if-absent", "-5"});
  EXPECT_THAT(command.arguments(), ElementsAre("-", "-5"));
  EXPECT_EQ(command.Time("ttl").count(), 1500);
  EXPECT_TRUE(command.Has("if_absent"));
  EXPECT_EQ(Parse({"local", "up"}).Number("port"), 7400);
}

TEST(CommandLine, TakesOnlyArgumentsAfterTwoDashes) {
  const Words words = {"put", "--", "--help", "--"};
  EXPECT_THAT(Parse(words).arguments(), ElementsAre("--help", "--"));
  EXPECT_EQ(HelpFor(SomeCommands(), words), "");
}

TEST(CommandLine, PassesOddKeysAndValuesOnUnchanged) {
  for (const char* word : {"", "-x", "-h", "++", "[a,b]", "a=", "{}", "put", "local", "a b"}) {
    const ParsedCommand command = Parse({"put", word, "--if_equal", word, word});
    EXPECT_THAT(command.arguments(), ElementsAre(word, word));
    EXPECT_EQ(command.Text("if_equal"), word);
    EXPECT_EQ(Parse({"put", std::string("--if_equal=") + word, "a", "b"}).Text("if_equal"), word);
  }
  EXPECT_EQ(Parse({"put", "a", "b", "--if_equal", "--ttl="}).Text("if_equal"), "--ttl=");
  EXPECT_EQ(Parse({"put", "a", "b", "--if_equal=1", "--if-equal=2"}).Text("if_equal"), "2");
}

TEST(CommandLine, NamesWhatIsWrong) {
  EXPECT_THAT(Refusal({"frob"}), HasSubstr("unknown command 'frob'"));
  EXPECT_THAT(Refusal({"local"}), HasSubstr("needs one of: up"));
  EXPECT_THAT(Refusal({"put", "a"}), HasSubstr("usage: kvctl put KEY VALUE"));
  EXPECT_THAT(Refusal({"put", "a", "b", "--port=1"}), HasSubstr("`put` has no flag --port"));
  EXPECT_THAT(Refusal({"put", "a", "b", "--frob="}), HasSubstr("has no flag --frob;"));
  EXPECT_THAT(Refusal({"put", "a", "b", "--ttl"}), HasSubstr("needs a value"));
  EXPECT_THAT(Refusal({"put", "a", "b", "--if_absent=no"}), HasSubstr("takes no value"));
  for (const char* ttl : {"--ttl=30", "--ttl=0", "--ttl=-1s", "--ttl=1us", "--ttl=inf"}) {
    EXPECT_THAT(Refusal({"put", "a", "b", ttl}), HasSubstr("a time with its unit"));
  }
  EXPECT_THAT(Refusal({"local", "up", "--port=65536"}), HasSubstr("from 1 to 65535"));
}

TEST(Display, EscapesWhatATerminalWouldObey) {
  EXPECT_EQ(Escaped("é\x1B[2J\r\n\xFF\\"), R"(é\x1b[2J\x0d\x0a\xff\\)");
  EXPECT_EQ(Escaped("\xC2\x9B"), R"(\xc2\x9b)");
  EXPECT_EQ(Escaped("a\n\r", "\n"), "a\n\\x0d");
}

TEST(Utf8, TakesOnlyTheShortestFormsOfUnicode) {
  const std::string text = std::string(1023, 'a') + "é\uD7FF\uE000\uFFFF\U0010FFFF";
  EXPECT_TRUE(IsUtf8(text));
  for (const char* bad : {"\x80", "\xC0\x80", "\xE0\x9F\xBF", "\xED\xA0\x80", "\xF4\x90\x80\x80",
                          "\xF8\x88\x80\x80\x80", "\xE2\x82"}) {
    EXPECT_FALSE(IsUtf8(text + bad));
    EXPECT_EQ(FirstCharacter(bad).bytes, 0);
  }
  EXPECT_EQ(FirstCharacter("é\xFF").bytes, 2);
}

TEST(Display, WritesNumbersAndTables) {
  EXPECT_EQ(Counted(1'002'030, "key"), "1,002,030 keys");
  EXPECT_EQ(HumanBytes(3 << 19), "1.5 MiB");
  EXPECT_EQ(Table({{"a", "100"}, {"bcd", "2"}, {"e"}}, 1), "a    100\nbcd    2\ne\n");
}

}  // namespace
}  // namespace thermos::kvctl
