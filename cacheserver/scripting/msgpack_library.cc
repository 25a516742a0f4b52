// The `cmsgpack` table: MessagePack without the binary and extension types, as in Redis.
#include <algorithm>
#include <bit>
#include <cmath>

#include "cacheserver/scripting/byte_order.h"
#include "cacheserver/scripting/libraries.h"

namespace thermos::scripting {
namespace {

// The first byte of a value. A short form holds its size in the low bits. The other forms of a type
// follow the one named here, and each has a size or a number that is twice as wide.
enum Tag : uint8_t {
  kShortMap = 0x80,
  kShortArray = 0x90,
  kShortString = 0xA0,
  kNil = 0xC0,
  kFalse = 0xC2,
  kTrue = 0xC3,
  kFloat32 = 0xCA,
  kFloat64 = 0xCB,
  kUnsigned8 = 0xCC,
  kSigned8 = 0xD0,
  kString8 = 0xD9,
  kArray16 = 0xDC,
  kMap16 = 0xDE,
  kShortNegative = 0xE0,
};

class Packer {
 public:
  explicit Packer(lua_State* lua) : lua_(lua), budget_(Budget::Of(lua)), out_(lua) {}

  // Writes the value on top of the stack, and pops it.
  void Write(int depth) {
    constexpr int kDeepestTable = 16;  // Deeper ones become nil, which also ends a cycle.
    budget_.Step();
    const int type = lua_type(lua_, -1);
    if (type == LUA_TSTRING) {
      const std::string_view text = ToText(lua_, -1);
      text.size() < 32 ? WriteTag(kShortString | text.size()) : WriteWide(kString8, 1, text.size());
      out_.Append(text);
    } else if (type == LUA_TNUMBER) {
      WriteNumber(lua_tonumber(lua_, -1));
    } else if (type == LUA_TBOOLEAN) {
      WriteTag(lua_toboolean(lua_, -1) != 0 ? kTrue : kFalse);
    } else if (type == LUA_TTABLE && depth < kDeepestTable) {
      WriteTable(depth + 1);
    } else {
      WriteTag(kNil);
    }
    lua_pop(lua_, 1);
  }

  int Push() { return out_.Push(); }

 private:
  void WriteTag(uint8_t tag, uint64_t value = 0, size_t width = 0) {
    out_.Append(static_cast<char>(tag));
    AppendInteger(out_, value, width, ByteOrder::kBig);
  }

  // Uses the first form from `tag` on that holds the value.
  void WriteWide(uint8_t tag, size_t width, uint64_t value, bool is_negative = false) {
    const uint64_t bits = is_negative ? ~value << 1 : value;
    for (; width < 8 && bits >> (8 * width) != 0; width *= 2) ++tag;
    WriteTag(tag, value, width);
  }

  void WriteNumber(double number) {
    const int64_t integer = ToInt64(number);
    if (static_cast<double>(integer) == number) {
      if (integer >= -32 && integer < 128) return WriteTag(integer);
      return WriteWide(integer < 0 ? kSigned8 : kUnsigned8, 1, integer, integer < 0);
    }
    const auto narrow = static_cast<float>(number);
    if (narrow == number) return WriteTag(kFloat32, std::bit_cast<uint32_t>(narrow), 4);
    WriteTag(kFloat64, std::bit_cast<uint64_t>(number), 8);
  }

  void WriteTable(int depth) {
    luaL_checkstack(lua_, 4, "in cmsgpack.pack");
    int count = 0;
    double highest = 0;
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0; ++count) {
      budget_.Step();
      lua_pop(lua_, 1);
      const double key = lua_type(lua_, -1) == LUA_TNUMBER ? lua_tonumber(lua_, -1) : 0;
      highest = std::max(highest, key >= 1 && key == std::floor(key) ? key : HUGE_VAL);
    }
    if (highest == count) {
      count < 16 ? WriteTag(kShortArray | count) : WriteWide(kArray16, 2, count);
      for (int i = 1; i <= count; ++i) {
        lua_rawgeti(lua_, -1, i);
        Write(depth);
      }
      return;
    }
    count < 16 ? WriteTag(kShortMap | count) : WriteWide(kMap16, 2, count);
    for (lua_pushnil(lua_); lua_next(lua_, -2) != 0;) {
      lua_pushvalue(lua_, -2);
      Write(depth);
      Write(depth);
    }
  }

  lua_State* lua_;
  Budget& budget_;
  TextBuilder out_;
};

class Unpacker {
 public:
  Unpacker(lua_State* lua, std::string_view input)
      : lua_(lua), budget_(Budget::Of(lua)), rest_(input) {}

  std::string_view rest() const { return rest_; }

  void PushValue(int depth) {
    budget_.Step();
    if (depth > kMaxNesting) Raise(lua_, "Too many nested data structures in input.");
    luaL_checkstack(lua_, 3,
                    "too many return values at once; use unpack_one or unpack_limit instead.");
    const auto tag = static_cast<uint8_t>(TakeUnsigned(1));
    if (tag < kShortMap || tag >= kShortNegative) {
      return lua_pushnumber(lua_, static_cast<int8_t>(tag));
    }
    if (tag < kShortArray) return PushMap(tag - kShortMap, depth);
    if (tag < kShortString) return PushArray(tag - kShortArray, depth);
    if (tag < kNil) return PushText(lua_, Take(tag - kShortString));
    if (tag == kNil) return lua_pushnil(lua_);
    if (tag == kFalse || tag == kTrue) return lua_pushboolean(lua_, tag - kFalse);
    if (tag >= kMap16) return PushMap(TakeUnsigned(2 << (tag - kMap16)), depth);
    if (tag >= kArray16) return PushArray(TakeUnsigned(2 << (tag - kArray16)), depth);
    if (tag >= kString8) return PushText(lua_, Take(TakeUnsigned(1 << (tag - kString8))));
    lua_pushnumber(lua_, TakeNumber(tag));
  }

 private:
  std::string_view Take(size_t count) {
    if (count > rest_.size()) Raise(lua_, "Missing bytes in input.");
    const std::string_view bytes = rest_.substr(0, count);
    rest_.remove_prefix(count);
    return bytes;
  }
  uint64_t TakeUnsigned(size_t width) { return ReadUnsigned(Take(width), ByteOrder::kBig); }

  double TakeNumber(uint8_t tag) {
    if (tag < kFloat32 || tag > kSigned8 + 3) Raise(lua_, "Bad data format in input.");
    if (tag == kFloat32) return std::bit_cast<float>(static_cast<uint32_t>(TakeUnsigned(4)));
    if (tag == kFloat64) return std::bit_cast<double>(TakeUnsigned(8));
    if (tag >= kSigned8) return ReadSigned(Take(1 << (tag - kSigned8)), ByteOrder::kBig);
    // From 2^63 on it turns negative, as in Redis.
    return static_cast<int64_t>(TakeUnsigned(1 << (tag - kUnsigned8)));
  }

  void PushArray(size_t count, int depth) {
    lua_newtable(lua_);
    for (size_t i = 1; i <= count; ++i) {
      PushValue(depth + 1);
      lua_rawseti(lua_, -2, static_cast<int>(i));
    }
  }

  void PushMap(size_t count, int depth) {
    lua_newtable(lua_);
    for (size_t i = 0; i < count; ++i) {
      PushValue(depth + 1);
      PushValue(depth + 1);
      lua_rawset(lua_, -3);
    }
  }

  lua_State* lua_;
  Budget& budget_;
  std::string_view rest_;
};

int PackMessages(lua_State* lua) {
  const int count = lua_gettop(lua);
  luaL_argcheck(lua, count > 0, 0, "MessagePack pack needs input.");
  Packer packer(lua);
  for (int i = 1; i <= count; ++i) {
    lua_pushvalue(lua, i);
    packer.Write(0);
  }
  return packer.Push();
}

// Returns the offset of what is left, or -1, and then up to `limit` values. If both arguments are
// 0, it returns all the values and no offset.
int UnpackMessages(lua_State* lua, int limit, int offset) {
  const std::string_view input = CheckText(lua, 1);
  const int size = static_cast<int>(input.size());
  if (offset < 0 || limit < 0) {
    Raise(lua, "Invalid request to unpack with offset of %d and limit of %d.", offset, size);
  }
  if (offset > size) Raise(lua, "Start offset %d greater than input length %d.", offset, size);
  const bool wants_all = limit == 0 && offset == 0;
  lua_settop(lua, 1);
  Unpacker unpacker(lua, input.substr(offset));
  int count = 0;
  for (; !unpacker.rest().empty() && (wants_all || count < limit); ++count) unpacker.PushValue(0);
  if (wants_all) return count;
  const int left = static_cast<int>(unpacker.rest().size());
  lua_pushinteger(lua, left == 0 ? -1 : size - left);
  lua_insert(lua, 2);
  return count + 1;
}

int UnpackAll(lua_State* lua) { return UnpackMessages(lua, 0, 0); }
int UnpackOne(lua_State* lua) { return UnpackMessages(lua, 1, luaL_optint(lua, 2, 0)); }
int UnpackSome(lua_State* lua) {
  const int limit = luaL_checkint(lua, 2);
  return UnpackMessages(lua, limit, luaL_optint(lua, 3, 0));
}

}  // namespace

void FillMessagePack(lua_State* lua) {
  SetFunctions(lua, {{"pack", PackMessages},
                     {"unpack", UnpackAll},
                     {"unpack_one", UnpackOne},
                     {"unpack_limit", UnpackSome}});
  lua_pushliteral(lua, "cmsgpack");
  lua_setfield(lua, -2, "_NAME");
  lua_pushliteral(lua, "lua-cmsgpack 0.4.0");
  lua_setfield(lua, -2, "_VERSION");
}

}  // namespace thermos::scripting
