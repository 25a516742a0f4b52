#include "tests/unit/cacheserver/scripting/script_fixture.h"

namespace thermos::scripting {
namespace {

using Limits = ScriptTest;
using testing::HasSubstr;

TEST_F(Limits, NothingCatchesAStop) {
  host_.max_work = 200'000;
  for (const auto& [cause, outcome] : {std::pair{"while true do end", "stopped"},
                                       {"redis.pcall('stop')", "stopped"},
                                       {"local s = ('x'):rep(1e9)", "out of memory"}}) {
    for (const char* catcher :
         {"pcall(f)", "xpcall(f, function() while true do end end)", "xpcall(error, f)", "load(f)",
          "coroutine.resume(coroutine.create(f))", "pcall(coroutine.wrap(function() pcall(f) end))",
          "pcall(table.sort, {1, 2}, f)", "pcall(string.gsub, 'a', 'a', f)"}) {
      host_.commands.clear();
      EXPECT_EQ(Eval(std::string("local function f() ") + cause + " end " + catcher +
                     " redis.call('after')"),
                outcome)
          << cause << " in " << catcher;
      EXPECT_THAT(host_.commands, testing::Each(testing::ElementsAre("stop")));
      EXPECT_EQ(Eval("return 1"), ":1\r\n");
    }
  }
}

TEST_F(Limits, LongWorkInLibrariesIsStopped) {
  host_.max_work = 300'000;
  for (const char* body : {
           "string.find(('a'):rep(99), ('a*'):rep(30) .. 'b')",
           "string.gsub(('('):rep(5e4), '%b()', '')",
           "for _ in ('a'):rep(5e4):gmatch('.-b') do end",
           "table.insert({}, -2^31, 1)",
           "local t = {('ab'):rep(3500):byte(1, -1)} for i = 1, 9 do table.sort(t) end",
           "cjson.encode_sparse_array(false, 0) cjson.encode({[2^30] = 1})",
           "local t = {} for i = 1, 9 do t[i] = t end cmsgpack.pack(t)",
           "loadstring('return a' .. (' or a'):rep(6e4))",
           "while true do coroutine.wrap(function() end)() end",
       }) {
    EXPECT_EQ(Eval(body), "stopped") << body;
  }
  EXPECT_EQ(Eval("return (''):rep(2^31 - 1)"), "$0\r\n\r\n");
}

TEST_F(Limits, TheHostIsAskedMoreOftenOnceInstructionsCanBeSlow) {
  Eval("for i = 1, 10000 do end");
  EXPECT_LE(host_.checks, 12);
  Eval("local s = ('x'):rep(4e6) for i = 1, 10000 do end");
  EXPECT_GE(host_.checks, 2000);
}

TEST_F(Limits, AStopTakesBackAPartOfAReply) {
  host_.max_work = 10'000;
  EXPECT_EQ(Eval("local t = {} t[1] = t t[2] = t return t"), "stopped");
}

TEST_F(Limits, TheHostCanStopACheck) {
  host_.max_work = 1;
  EXPECT_THAT(interpreter_.Check("a", "return 1", &host_).value(), HasSubstr("too long"));
  EXPECT_EQ(interpreter_.Check("a", "return 1"), std::nullopt);
}

TEST_F(Limits, MemoryIsLimitedAndGoesBack) {
  for (const char* body :
       {"local s = 'x' while true do s = s .. s end", "local t = {} for i = 1, 1e9 do t[i] = i end",
        "local s = ('x'):rep(3e6) table.concat({s, s, s, s, s, s})"}) {
    EXPECT_EQ(Eval(body), "out of memory") << body;
    EXPECT_LT(interpreter_.used_bytes(), kMiB);
  }
  EXPECT_EQ(Eval("return #ARGV[1]", {}, {std::string(4 * kMiB, 'x')}), ":4194304\r\n");
  EXPECT_LT(interpreter_.used_bytes(), kMiB);
}

TEST_F(Limits, GarbageDoesNotCount) {
  EXPECT_EQ(Eval("local s = ('x'):rep(2e6) for i = 1, 50 do s = s .. 'y' end return #s"),
            ":2000050\r\n");
}

TEST_F(Limits, TheCacheOfScriptsIsBounded) {
  for (int i = 0; i < 200; ++i) {
    const std::string name = std::to_string(i);
    ASSERT_EQ(interpreter_.Check(name, "return '" + name + std::string(100'000, 'x') + "'"),
              std::nullopt);
    ASSERT_LT(interpreter_.used_bytes(), 12 * kMiB);
  }
}

TEST_F(Limits, DeepRecursionIsAnError) {
  for (const auto& [body, error] : {
           std::pair{"local function f() return f() + 1 end f()", "stack overflow"},
           {"local function f() string.gsub('a', 'a', f) end f()", "C stack overflow"},
           {"local function f() coroutine.wrap(f)() end f()", "C stack overflow"},
           {"string.find(('a'):rep(5000), ('a?'):rep(5000))", "pattern too complex"},
           {"cjson.decode_max_depth(1e6) cjson.decode(('['):rep(1e5))", "too many nested"},
           {"cjson.encode_max_depth(1e6) local t = {} t.a = t cjson.encode(t)", "excessive"},
           {"cmsgpack.unpack(('\\145'):rep(1e5))", "Too many nested"},
           {"unpack({}, -2^31, 2^31 - 1)", "too many results"},
           {"local function f(n) if n == 0 then cjson.decode(('['):rep(1e5)) end "
            "string.gsub('a', 'a', function() f(n - 1) end) end f(90)",
            "too many nested"},
       }) {
    EXPECT_THAT(Eval(body), HasSubstr(error)) << body;
  }
}

}  // namespace
}  // namespace thermos::scripting
