// tests/cluster/redis/script_cases.py has many more cases, which are compared with Redis.
#include "tests/unit/cacheserver/scripting/script_fixture.h"

namespace thermos::scripting {
namespace {

using Libraries = ScriptTest;

TEST_F(Libraries, Patterns) {
  EXPECT_EQ(Show("('key:12'):find('(%a+):()(%d+)$')"), "1 6 key 5 12");
  EXPECT_EQ(Show("('a(b(c))d'):match('%b()'), ('a.b'):find('.', 1, true)"), "(b(c)) 2 2");
  EXPECT_EQ(Show("('abc'):gsub('%w*', '<%0>')"), "<abc><> 2");
  EXPECT_EQ(Show("('a b'):gsub('%f[%w].', {a = 1})"), "1 b 2");
  EXPECT_EQ(Show("pcall(string.find, 'a', '[a')"), "false malformed pattern (missing ']')");
}

TEST_F(Libraries, StringsAndTables) {
  EXPECT_EQ(Show("('aB'):rep(3):upper(), ('aB'):lower():reverse()"), "ABABAB ba");
  EXPECT_EQ(Show("('%5.1f%%%.2s'):format(1.25, ('x'):rep(1e5))"), "  1.2%xx");
  EXPECT_EQ(Show("(function(t) table.insert(t, 1, 5) table.remove(t, 2) table.sort(t) "
                 "return table.concat(t, ',') end)({9, 7, 1})"),
            "1,5,7");
}

TEST_F(Libraries, Json) {
  EXPECT_EQ(Show(R"(cjson.encode(cjson.decode('[1.5, null, {"a": "\\u00e9/\\n"}, []]')))"),
            R"([1.5,null,{"a":"é\/\n"},{}])");
  EXPECT_EQ(Show("pcall(cjson.decode, '[1 2]')"),
            "false Expected comma or array end but found T_NUMBER at character 4");
}

TEST_F(Libraries, MessagePack) {
  EXPECT_EQ(Show("cmsgpack.pack({1, -129, 'a'}):byte(1, -1)"), "147 1 209 255 127 161 97");
  EXPECT_EQ(Show("cmsgpack.unpack(cmsgpack.pack(2^40, -2^40, 0.1, nil, true))"),
            "1099511627776 -1099511627776 0.1 nil true");
  EXPECT_EQ(Show("pcall(cmsgpack.unpack, '\\221\\255\\255\\255\\255')"),
            "false Missing bytes in input.");
}

TEST_F(Libraries, StructAndBit) {
  EXPECT_EQ(Show("struct.unpack('>hdBc0s', struct.pack('>hdBc0s', -2, 0.5, 2, 'ab', 'c'))"),
            "-2 0.5 ab c 16");
  EXPECT_EQ(Show("struct.size('!4bid'), bit.bxor(5, '3'), bit.tohex(255, -2^31)"), "16 6 000000FF");
  EXPECT_EQ(Show("redis.sha1hex('')"), "da39a3ee5e6b4b0d3255bfef95601890afd80709");
}

}  // namespace
}  // namespace thermos::scripting
