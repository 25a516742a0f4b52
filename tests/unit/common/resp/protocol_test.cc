#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "common/base/decimal.h"
#include "common/redis/reply_list.h"
#include "common/redis/syntax/command.h"
#include "common/redis/syntax/glob.h"
#include "common/resp/limits.h"
#include "common/resp/reply_reader.h"
#include "common/resp/request_parser.h"

namespace thermos::resp {
namespace {

using namespace std::string_literals;
using redis::AllCommands;
using redis::Command;
using redis::FindCommand;
using redis::MatchesGlob;
using redis::ReplyList;
using testing::EndsWith;

// Each request as <word|word>, and then the error or "..." if something is left.
std::string ParseInPieces(const std::string& bytes, size_t piece) {
  RequestParser parser;
  std::string input;
  std::string shown;
  for (size_t fed = 0; fed < bytes.size(); fed += piece) {
    input += bytes.substr(fed, piece);
    while (true) {
      std::vector<std::string_view> words;
      const Parsed parsed = parser.Parse(input, words);
      if (parsed.status == ParseStatus::kMalformed) return shown + parser.error();
      if (parsed.status == ParseStatus::kIncomplete) break;
      shown += '<';
      for (size_t i = 0; i < words.size(); ++i) shown.append(i > 0 ? "|" : "").append(words[i]);
      shown += '>';
      input.erase(0, parsed.bytes);
    }
  }
  return input.empty() ? shown : shown + "...";
}

std::string Parse(const std::string& bytes) {
  std::string whole = ParseInPieces(bytes, bytes.size());
  for (const size_t piece : {1, 2, 7}) EXPECT_EQ(ParseInPieces(bytes, piece), whole);
  return whole;
}

TEST(RequestParser, ReadsArrays) {
  EXPECT_EQ(Parse("*2\r\n$3\r\nGET\r\n$0\r\n\r\n*1\r\n$10\r\n0123456789\r\n"),
            "<GET|><0123456789>");
  EXPECT_EQ(Parse("*1\r\n$4\r\n\r\n\0*\r\n"s), "<\r\n\0*>"s);
  EXPECT_EQ(Parse("*0\r\n*-1\r\n"), "<><>");
  EXPECT_EQ(Parse("*2\r\n$1\r\na\r\n$1\r\nb\r"), "...");
}

TEST(RequestParser, ReadsInlineRequests) {
  EXPECT_EQ(Parse("GET  k\r\n\r\n\tPING\nPI"), "<GET|k><><PING>...");
  EXPECT_EQ(Parse(R"(a "b c" "" 'd\'\n' e"f g" "\x41\n\q\xZ")" + "\n"s),
            "<a|b c||d'\\n|ef g|A\nqxZ>");
  EXPECT_THAT(Parse("a \"b\n"), EndsWith("unbalanced quotes in request"));
  EXPECT_THAT(Parse("a 'b'c\n"), EndsWith("unbalanced quotes in request"));
}

TEST(RequestParser, NamesWhatIsMalformed) {
  EXPECT_EQ(Parse("PING\n*x\r\n"), "<PING>ERR Protocol error: invalid multibulk length");
  EXPECT_THAT(Parse("*" + std::string(30, '1')), EndsWith("invalid multibulk length"));
  EXPECT_THAT(Parse("*1\r\n:1\r\n"), EndsWith("expected '$', got ':'"));
  EXPECT_THAT(Parse("*1\r\n$-1\r\n"), EndsWith("invalid bulk length"));
  EXPECT_THAT(Parse("*1\r\n$01\r\na\r\n"), EndsWith("invalid bulk length"));
  EXPECT_THAT(Parse("*1\r\n$1\r\nab\r\n"), EndsWith("expected CR LF after a bulk string"));
}

TEST(RequestParser, RefusesWhatIsTooLargeAsSoonAsItIsDeclared) {
  EXPECT_EQ(Parse("*1048576\r\n$67108864\r\n"), "...");
  EXPECT_THAT(Parse("*1048577\r\n"), EndsWith("the limit is 1048576"));
  EXPECT_THAT(Parse("*1\r\n$67108865\r\n"), EndsWith("the limit is 67108864"));
  EXPECT_THAT(Parse(std::string(kMaxInlineBytes, 'a')), EndsWith("too big inline request"));
  const std::string two = "*2\r\n$20971520\r\n" + std::string(20 * kMiB, 'a') + "\r\n$67108864\r\n";
  EXPECT_THAT(ParseInPieces(two, kMiB), EndsWith("the limit is 83886080 bytes"));
}

TEST(ReplyFramer, FindsTheEndOfANestedReply) {
  const std::string reply = "*3\r\n$2\r\n\r\n\r\n*2\r\n:-5\r\n$-1\r\n-ERR no\r\n";
  ReplyFramer framer;
  for (size_t size = 0; size < reply.size(); ++size) {
    ASSERT_EQ(framer.Frame(reply.substr(0, size)).status, ParseStatus::kIncomplete);
  }
  EXPECT_EQ(framer.Frame(reply + "+OK\r\n").bytes, reply.size());
  EXPECT_EQ(framer.Frame("HTTP/1.1 400\r\n").status, ParseStatus::kMalformed);

  ReplyReader reader(reply);
  EXPECT_EQ(reader.Next().number, 3);
  EXPECT_EQ(reader.Next().text, "\r\n");
  EXPECT_EQ(reader.NextWhole(), "*2\r\n:-5\r\n$-1\r\n");
  EXPECT_EQ(reader.Next().type, ReplyToken::Type::kError);
  EXPECT_TRUE(reader.done());
}

TEST(ReplyList, GivesRepliesInOrderHoweverTheyWereWritten) {
  ReplyList replies(kMaxReplyBytes);
  for (int i = 0; i < 3; ++i) replies.Add(Protocol::kResp2);
  replies.WriteError(2, "C");
  replies.WriteError(0, "replaced");
  replies.WriteError(0, "A\r\n");
  EXPECT_EQ(replies.TakeUpTo(1), "-A  \r\n");
  replies.Compact();
  EXPECT_EQ(replies.bytes(), 4);
  replies.WriteError(1, "B");
  EXPECT_EQ(replies.TakeUpTo(3), "-B\r\n-C\r\n");
}

TEST(Glob, Matches) {
  EXPECT_TRUE(MatchesGlob("*", ""));
  EXPECT_TRUE(MatchesGlob("a*b*c", "aXbXbc"));
  EXPECT_TRUE(MatchesGlob("?[c-a][^x]\\*", "1by*"));
  EXPECT_TRUE(MatchesGlob("[\\]]", "]"));
  EXPECT_FALSE(MatchesGlob("a*b", "abc"));
  EXPECT_FALSE(MatchesGlob("?", ""));
  EXPECT_FALSE(MatchesGlob("[^a-c]", "b"));
  // A matcher that backtracks over every star would never finish this.
  std::string stars;
  for (int i = 0; i < 50; ++i) stars += "a*";
  EXPECT_FALSE(MatchesGlob(stars + "b", std::string(1000, 'a')));
}

TEST(Decimal, HasOneSpelling) {
  EXPECT_EQ(ParseDecimal("0"), 0);
  EXPECT_EQ(ParseDecimal("-9223372036854775808"), INT64_MIN);
  for (const char* text : {"", "-", "-0", "01", "+1", " 1", "1 ", "9223372036854775808"}) {
    EXPECT_EQ(ParseDecimal(text), std::nullopt) << text;
  }
}

TEST(CommandTable, FindsEachCommandByItsName) {
  for (const Command& command : AllCommands()) EXPECT_EQ(FindCommand(command.name), &command);
  EXPECT_EQ(FindCommand("gEt"), FindCommand("get"));
  EXPECT_EQ(FindCommand(""), nullptr);
}

}  // namespace
}  // namespace thermos::resp
