// The `struct` table, which packs values into C's binary layouts.
#include <algorithm>
#include <bit>
#include <optional>

#include "absl/strings/ascii.h"
#include "cacheserver/scripting/byte_order.h"
#include "cacheserver/scripting/libraries.h"

namespace thermos::scripting {
namespace {

struct StructField {
  char letter;
  size_t size;     // 0 for `s` and `c0`, whose size depends on the value.
  size_t padding;  // Before it.
};

// Reads the format, which is the first argument.
class StructFormat {
 public:
  explicit StructFormat(lua_State* lua) : lua_(lua), next_(luaL_checkstring(lua, 1)) {}

  ByteOrder order() const { return order_; }

  // The next field, given the offset at which the one before it ends.
  std::optional<StructField> NextField(size_t offset) {
    while (*next_ != '\0') {
      Budget::Of(lua_).Step();
      const char letter = *next_++;
      if (letter == '<' || letter == '>') {
        order_ = letter == '<' ? ByteOrder::kLittle : ByteOrder::kBig;
      } else if (letter == '!') {
        alignment_ = ReadCount(8);
        if (!std::has_single_bit(alignment_)) {
          Raise(lua_, "alignment %d is not a power of 2", static_cast<int>(alignment_));
        }
      } else if (letter != ' ') {
        const size_t size = ReadSize(letter);
        const size_t unit = size == 0 || letter == 'c' ? 1 : std::min(size, alignment_);
        return StructField{letter, size, (unit - (offset & (unit - 1))) & (unit - 1)};
      }
    }
    return std::nullopt;
  }

 private:
  size_t ReadCount(size_t otherwise) {
    if (!absl::ascii_isdigit(*next_)) return otherwise;
    size_t count = 0;
    while (absl::ascii_isdigit(*next_)) {
      count = count * 10 + (*next_++ - '0');
      if (count > INT_MAX) Raise(lua_, "integral size overflow");
    }
    return count;
  }

  size_t ReadSize(char letter) {
    constexpr std::string_view kFixedLetters = "sxbBhHfdlLT";
    constexpr std::string_view kFixedSizes = "01112248888";
    if (const size_t i = kFixedLetters.find(letter); i != std::string_view::npos) {
      return kFixedSizes[i] - '0';
    }
    if (letter == 'c') return ReadCount(1);
    if (letter != 'i' && letter != 'I') {
      luaL_argerror(lua_, 1, lua_pushfstring(lua_, "invalid format option '%c'", letter));
    }
    const size_t size = ReadCount(4);
    if (size > 32) {
      Raise(lua_, "integral size %d is larger than limit of 32", static_cast<int>(size));
    }
    return size;
  }

  lua_State* lua_;
  const char* next_;
  ByteOrder order_ = ByteOrder::kLittle;
  size_t alignment_ = 1;
};

uint64_t NumberBits(char letter, double number) {
  if (letter == 'f') return std::bit_cast<uint32_t>(static_cast<float>(number));
  if (letter == 'd') return std::bit_cast<uint64_t>(number);
  if (number >= 0x1p64) return 0;
  return number >= 0 ? static_cast<uint64_t>(number) : static_cast<uint64_t>(ToInt64(number));
}

double NumberFromBytes(char letter, std::string_view bytes, ByteOrder order) {
  const uint64_t bits = ReadUnsigned(bytes, order);
  if (letter == 'f') return std::bit_cast<float>(static_cast<uint32_t>(bits));
  if (letter == 'd') return std::bit_cast<double>(bits);
  if (absl::ascii_isupper(letter)) return static_cast<double>(bits);
  return static_cast<double>(ReadSigned(bytes, order));
}

int PackStruct(lua_State* lua) {
  StructFormat format(lua);
  lua_pushnil(lua);  // A missing argument is reported as nil, as in Redis.
  TextBuilder out(lua);
  int argument = 2;
  while (const std::optional<StructField> field = format.NextField(out.size())) {
    AppendInteger(out, 0, field->padding, format.order());
    if (field->letter == 'x') {
      out.Append('\0');
    } else if (field->letter == 'c' || field->letter == 's') {
      const std::string_view text = CheckText(lua, argument++);
      luaL_argcheck(lua, text.size() >= field->size, argument, "string too short");
      out.Append(field->size == 0 ? text : text.substr(0, field->size));
      if (field->letter == 's') out.Append('\0');
    } else {
      const uint64_t bits = NumberBits(field->letter, luaL_checknumber(lua, argument++));
      AppendInteger(out, bits, field->size, format.order());
    }
  }
  return out.Push();
}

int UnpackStruct(lua_State* lua) {
  StructFormat format(lua);
  const std::string_view data = CheckText(lua, 2);
  size_t offset = luaL_optinteger(lua, 3, 1);
  luaL_argcheck(lua, offset-- > 0, 3, "offset must be 1 or greater");
  lua_settop(lua, 2);
  const auto take = [&](size_t size) {
    luaL_argcheck(lua, size <= data.size() && offset <= data.size() - size, 2,
                  "data string too short");
    offset += size;
    return data.substr(offset - size, size);
  };
  while (const std::optional<StructField> field = format.NextField(offset)) {
    luaL_checkstack(lua, 2, "too many results");
    take(field->padding);
    const std::string_view bytes = take(field->size);
    if (field->letter == 's') {
      const size_t end = data.find('\0', offset);
      if (end == std::string_view::npos) Raise(lua, "unfinished string in data");
      PushText(lua, take(end - offset));
      ++offset;
    } else if (field->letter == 'c' && field->size == 0) {
      if (lua_gettop(lua) == 2 || lua_isnumber(lua, -1) == 0) {
        Raise(lua, "format 'c0' needs a previous size");
      }
      const int64_t size = ToInt64(lua_tonumber(lua, -1));
      lua_pop(lua, 1);
      PushText(lua, take(size));
    } else if (field->letter == 'c') {
      PushText(lua, bytes);
    } else if (field->letter != 'x') {
      lua_pushnumber(lua, NumberFromBytes(field->letter, bytes, format.order()));
    }
  }
  lua_pushinteger(lua, offset + 1);
  return lua_gettop(lua) - 2;
}

int StructSize(lua_State* lua) {
  StructFormat format(lua);
  size_t size = 0;
  while (const std::optional<StructField> field = format.NextField(size)) {
    luaL_argcheck(lua, field->letter != 's', 1, "option 's' has no fixed size");
    luaL_argcheck(lua, field->letter != 'c' || field->size > 0, 1, "option 'c0' has no fixed size");
    size += field->padding + field->size;
  }
  lua_pushinteger(lua, size);
  return 1;
}

}  // namespace

void FillStruct(lua_State* lua) {
  SetFunctions(lua, {{"pack", PackStruct}, {"unpack", UnpackStruct}, {"size", StructSize}});
}

}  // namespace thermos::scripting
