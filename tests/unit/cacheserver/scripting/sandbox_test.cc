#include "tests/unit/cacheserver/scripting/script_fixture.h"

namespace thermos::scripting {
namespace {

using Sandbox = ScriptTest;
using testing::HasSubstr;

TEST_F(Sandbox, HasOnlyTheListedGlobals) {
  EXPECT_EQ(Show("(function() local t = {} for k in pairs(_G) do t[#t + 1] = k end "
                 "table.sort(t) return unpack(t) end)()"),
            "ARGV KEYS _G _VERSION assert bit cjson cmsgpack collectgarbage coroutine error gcinfo "
            "getmetatable ipairs load loadstring math next pairs pcall rawequal rawget rawset "
            "redis select setmetatable string struct table tonumber tostring type unpack xpcall");
  EXPECT_THAT(Eval("return os"), HasSubstr("nonexistent global variable 'os'"));
}

TEST_F(Sandbox, RefusesEveryWayToWriteASharedTable) {
  for (const std::string table :
       {"_G", "string", "redis", "cjson", "getmetatable('')", "getmetatable('').__index",
        "getmetatable(_G)", "getmetatable(getmetatable(math))", "select(2, pairs(table))",
        "rawget(_G, 'bit')", "loadstring('return _G')()"}) {
    for (const char* write :
         {"t.x = 1", "rawset(t, 'x', 1)", "setmetatable(t, {})", "table.insert(t, 1)"}) {
      EXPECT_THAT(Eval("local t = " + table + " " + write), HasSubstr("modify a readonly table"))
          << table << ": " << write;
    }
  }
  EXPECT_THAT(Eval("coroutine.wrap(function() x = 1 end)()"), HasSubstr("readonly"));
}

TEST_F(Sandbox, NoWritableTableIsReachable) {
  EXPECT_EQ(Eval(R"(
    local seen = {[KEYS] = true, [ARGV] = true}
    local function visit(t)
      if type(t) ~= 'table' or seen[t] then return end
      seen[t] = true
      assert(not pcall(rawset, t, 'x', 1))
      visit(getmetatable(t))
      for _, value in pairs(t) do visit(value) end
    end
    visit(_G) visit(getmetatable('')) return 1)"),
            ":1\r\n");
}

TEST_F(Sandbox, LoadsNoBytecode) {
  const std::string dump = "string.dump(function() end)";
  EXPECT_THAT(Show("loadstring(" + dump + ")"), HasSubstr("unexpected symbol"));
  EXPECT_THAT(Show("load(coroutine.wrap(function() coroutine.yield(" + dump + ") end))"),
              HasSubstr("unexpected symbol"));
  EXPECT_THAT(interpreter_.Check("a", "\033Lua").value(), HasSubstr("unexpected symbol"));
}

TEST_F(Sandbox, ARunShowsNothingOfEarlierOnes) {
  const std::string probe =
      "math.random(1000000), cjson.encode(1/3), {}, type, gcinfo(), collectgarbage('count'), "
      "collectgarbage('setpause', 1), #KEYS";
  const std::string first = Show(probe);
  EXPECT_EQ(first, "170829 0.33333333333333 table: 0x00000001 function: 0x00000002 0 0 200 0");
  Eval("math.randomseed(5) cjson.encode_number_precision(2) tostring(pairs) KEYS[1] = 1");
  EXPECT_EQ(Show(probe), first);
}

}  // namespace
}  // namespace thermos::scripting
