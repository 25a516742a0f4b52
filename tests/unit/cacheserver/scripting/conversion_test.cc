#include "common/security/sha1.h"
#include "tests/unit/cacheserver/scripting/script_fixture.h"

namespace thermos::scripting {
namespace {

using Conversion = ScriptTest;
using testing::ElementsAre;
using testing::EndsWith;
using testing::StartsWith;

TEST_F(Conversion, ValuesBecomeResp2Replies) {
  EXPECT_EQ(Eval("return {1, -3.9, 'a', true, false, {}, nil, 7}"),
            "*6\r\n:1\r\n:-3\r\n$1\r\na\r\n:1\r\n$-1\r\n*0\r\n");
  EXPECT_EQ(Eval("return {KEYS, ARGV}", {"k"}, {""}), "*2\r\n*1\r\n$1\r\nk\r\n*1\r\n$0\r\n\r\n");
  EXPECT_EQ(Eval("return {map={a={double=1.5}}}"), "*2\r\n$1\r\na\r\n$3\r\n1.5\r\n");
  EXPECT_EQ(Eval("return 0/0"), ":-9223372036854775808\r\n");
}

TEST_F(Conversion, ValuesBecomeResp3Replies) {
  protocol_ = resp::Protocol::kResp3;
  EXPECT_EQ(Eval("return {true, false}"), "*2\r\n:1\r\n_\r\n");
  EXPECT_EQ(Eval("redis.setresp(3) return {true, false}"), "*2\r\n#t\r\n#f\r\n");
  EXPECT_EQ(Eval("return {map={a={set={b=1}}}}"), "%1\r\n$1\r\na\r\n~1\r\n$1\r\nb\r\n");
  EXPECT_EQ(Eval("return {big_number='1\\n2'}"), "(1 2\r\n");
  EXPECT_EQ(Eval("return {verbatim_string={format='md', string='x'}}"), "=5\r\nmd :x\r\n");
}

TEST_F(Conversion, RepliesSurviveTheRoundTrip) {
  host_.reply = "*5\r\n:1\r\n$1\r\na\r\n$-1\r\n+OK\r\n-ERR no\r\n";
  EXPECT_EQ(Eval("return redis.call('x')"), host_.reply);
  protocol_ = resp::Protocol::kResp3;
  host_.reply = "*3\r\n%1\r\n:1\r\n,-inf\r\n~1\r\n:2\r\n=5\r\ntxt:x\r\n";
  EXPECT_EQ(Eval("redis.setresp(3) return redis.call('x')"), host_.reply);
  EXPECT_EQ(host_.protocol, resp::Protocol::kResp3);
  host_.reply = "_\r\n";
  EXPECT_EQ(Show("redis.call('x')"), "nil");
  EXPECT_EQ(host_.protocol, resp::Protocol::kResp2);
}

TEST_F(Conversion, NumberArgumentsKeepAllTheirDigits) {
  Eval("redis.call('x', 1e15, 0.1, 1e17, -1/0)");
  EXPECT_THAT(host_.commands, ElementsAre(ElementsAre("x", "1000000000000000",
                                                      "0.10000000000000001", "1e+17", "-inf")));
}

TEST_F(Conversion, ErrorsNameTheScriptAndTheLine) {
  host_.reply = "-WRONGTYPE no\r\n";
  const std::string body = "#!lua\n\nredis.call('x')";
  EXPECT_EQ(Eval(body), "-WRONGTYPE no script: " + Sha1Hex(body) + ", on @user_script:3.\r\n");
  EXPECT_EQ(Eval("return redis.pcall('x')"), host_.reply);
  EXPECT_EQ(Show("pcall(redis.call, 'x')"), "false WRONGTYPE no");
  EXPECT_THAT(Eval("error({})"), StartsWith("-ERR unknown error script: "));
  EXPECT_EQ(interpreter_.Check("a", "#!lua\nreturn +"),
            "ERR Error compiling script (new function): user_script:2: unexpected symbol near '+'");
  EXPECT_EQ(interpreter_.Check("b", "#!lua"), std::nullopt);
}

TEST_F(Conversion, LinesAreSingleAndShort) {
  EXPECT_EQ(Eval("return {ok='a\\r\\n+b'}"), "+a  +b\r\n");
  EXPECT_EQ(Eval("return {err='a\\r\\n+b\\r\\n'}"), "-a  +b\r\n");
  EXPECT_LT(Eval("error(('x'):rep(1e6))").size(), resp::kMaxInlineBytes);
}

TEST_F(Conversion, CyclicRepliesEnd) {
  EXPECT_THAT(Eval("local t = {} t[1] = t return t"), EndsWith("-ERR reached lua stack limit\r\n"));
  EXPECT_EQ(Eval("local t = {} t[1] = t t[2] = t return t"), "too large");
  EXPECT_EQ(Eval("local t = {} t.map = {[t] = t} return t"), "too large");
}

TEST_F(Conversion, HostAnswersChecksAndTakesTheLog) {
  EXPECT_EQ(Show("redis.acl_check_cmd('get'), redis.acl_check_cmd('set')"), "true false");
  EXPECT_THAT(Eval("redis.acl_check_cmd('unknown')"), StartsWith("-ERR Invalid command"));
  Eval("redis.log(redis.LOG_WARNING, 'a', 1)");
  EXPECT_EQ(host_.log, "3:a 1");
}

}  // namespace
}  // namespace thermos::scripting
