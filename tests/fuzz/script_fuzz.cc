// Feeds bytes to the helpers that scripts can call. The first byte chooses a script, and the rest,
// split at the byte 0xFF, is its arguments. Patterns are compared with Lua's own matcher.
#include <glog/logging.h>

#include <array>
#include <memory>
#include <string>
#include <string_view>

#include "cacheserver/scripting/interpreter.h"
#include "cacheserver/scripting/lua_api.h"
#include "common/resp/reply_reader.h"

namespace thermos::scripting {
namespace {

constexpr size_t kPatternScript = 0;
// Only so long, since Lua's matcher has no limit on its depth.
constexpr size_t kLongestComparedInput = 500;

// Each must run without an error.
constexpr std::array<std::string_view, 5> kScripts = {
    R"(local s, p, r = ARGV[1], ARGV[2], ARGV[3]
       local out = {}
       local function add(...)
         for i = 1, select('#', ...) do out[#out + 1] = tostring((select(i, ...))) end
       end
       add(pcall(string.find, s, p, #r - 3))
       add(pcall(string.find, s, p, 1, true))
       add(pcall(string.match, s, p))
       add(pcall(string.gsub, s, p, r))
       add(pcall(string.gsub, s, p, function(a, b) return b end, 3))
       local step = string.gmatch(s, p)
       for i = 1, 4 do add(pcall(step)) end
       return table.concat(out, '|'))",
    R"(local ok, value = pcall(cjson.decode, ARGV[1])
       if ok then
         local encoded, text = pcall(cjson.encode, value)
         if encoded then cjson.decode(text) end
       end
       assert(cjson.decode(cjson.encode(ARGV[1])) == ARGV[1])
       return {value})",
    R"(pcall(cmsgpack.unpack_limit, ARGV[1], #ARGV[2], #ARGV[3])
       local ok, _, value = pcall(cmsgpack.unpack_one, ARGV[1])
       if ok and type(value) ~= 'table' and value == value then
         assert(cmsgpack.unpack(cmsgpack.pack(value)) == value)
       elseif ok then
         cmsgpack.pack(value)
         pcall(cjson.encode, value)
       end
       return {value})",
    R"(pcall(struct.size, ARGV[1])
       local values = {pcall(struct.unpack, ARGV[1], ARGV[2], #ARGV[3] + 1)}
       return {pcall(struct.pack, ARGV[1], unpack(values, 2, math.min(#values, 100)))})",
    R"(return {pcall(string.format, ARGV[1], ARGV[2], #ARGV[3], ARGV[3]:rep(5000))})",
};

class LimitingHost : public Host {
 public:
  std::optional<std::string_view> Call(resp::Args, resp::Protocol) override { return std::nullopt; }
  bool MayGoOn(size_t work) override { return (work_ += work) < 1'000'000; }
  std::optional<bool> MayRun(resp::Args) override { return false; }
  void Log(int, std::string_view) override {}

 private:
  size_t work_ = 0;
};

std::string RunInPlainLua(std::string_view body, resp::Args args) {
  static const std::unique_ptr<lua_State, void (*)(lua_State*)> state(luaL_newstate(), lua_close);
  lua_State* const lua = state.get();
  if (lua_gettop(lua) == 0) {
    luaL_openlibs(lua);
    CHECK_EQ(luaL_loadbuffer(lua, body.data(), body.size(), "@user_script"), 0);
  }
  lua_settop(lua, 1);
  lua_newtable(lua);
  for (size_t i = 0; i < args.size(); ++i) {
    PushText(lua, args[i]);
    lua_rawseti(lua, -2, static_cast<int>(i + 1));
  }
  lua_setglobal(lua, "ARGV");
  lua_pushvalue(lua, 1);
  CHECK_EQ(lua_pcall(lua, 0, 1, 0), 0);
  return std::string(ToText(lua, -1));
}

void FuzzScript(size_t script, std::string_view input) {
  static Interpreter interpreter(16 * kMiB);
  const size_t input_bytes = input.size();
  std::array<std::string_view, 3> args;
  for (std::string_view& arg : args) {
    arg = input.substr(0, input.find('\xFF'));
    input.remove_prefix(std::min(arg.size() + 1, input.size()));
  }
  LimitingHost host;
  ByteBuffer reply;
  resp::ReplyWriter out(reply, resp::Protocol::kResp2);
  if (interpreter.Run(std::to_string(script), kScripts[script], {}, args, host, out) !=
      Interpreter::Outcome::kReplied) {
    return;
  }
  CHECK(!resp::IsError(reply.view())) << reply.view();
  CHECK_EQ(resp::ReplyFramer().Frame(reply.view()).bytes, reply.size());
  if (script == kPatternScript && input_bytes <= kLongestComparedInput) {
    CHECK_EQ(resp::ReplyReader(reply.view()).Next().text, RunInPlainLua(kScripts[script], args));
  }
}

}  // namespace
}  // namespace thermos::scripting

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using thermos::scripting::kScripts;
  if (size == 0) return 0;
  thermos::scripting::FuzzScript(data[0] % kScripts.size(),
                                 {reinterpret_cast<const char*>(data) + 1, size - 1});
  return 0;
}
