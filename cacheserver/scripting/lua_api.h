// Lua's C interface, and small helpers for it. Lua is built as C++, so its errors are exceptions,
// and destructors run when one is raised.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <initializer_list>
#include <lua.hpp>
#include <string_view>

namespace thermos::scripting {

// The limit on depth for JSON, MessagePack, replies and patterns, which recurse on the C stack.
inline constexpr int kMaxNesting = 1000;

// Like luaL_error, but the compiler knows that it does not return.
template <typename... Values>
[[noreturn]] void Raise(lua_State* lua, const char* format, Values... values) {
  luaL_error(lua, format, values...);
  std::abort();
}

// Empty for a value that is no string or number. A number becomes a string in its stack slot.
inline std::string_view ToText(lua_State* lua, int index) {
  size_t size = 0;
  const char* const data = lua_tolstring(lua, index, &size);
  return {data, size};
}

inline std::string_view CheckText(lua_State* lua, int index) {
  size_t size = 0;
  const char* const data = luaL_checklstring(lua, index, &size);
  return {data, size};
}

inline void PushText(lua_State* lua, std::string_view text) {
  lua_pushlstring(lua, text.empty() ? "" : text.data(), text.size());
}

// Pushes a field of the table at an absolute index, without metamethods, and returns its type.
inline int PushRawField(lua_State* lua, int table, std::string_view name) {
  PushText(lua, name);
  lua_rawget(lua, table);
  return lua_type(lua, -1);
}

// The part that C's string functions see.
inline std::string_view BeforeNul(std::string_view text) { return text.substr(0, text.find('\0')); }

// Rounds towards zero. What does not fit becomes the lowest integer, as in Redis on x86.
inline int64_t ToInt64(double number) {
  return number >= -0x1p63 && number < 0x1p63 ? static_cast<int64_t>(number) : INT64_MIN;
}

// Adds functions to the table on top of the stack. Each gets `context` as its upvalue.
inline void SetFunctions(lua_State* lua, std::initializer_list<luaL_Reg> functions,
                         void* context = nullptr) {
  for (const luaL_Reg& function : functions) {
    lua_pushlightuserdata(lua, context);
    lua_pushcclosure(lua, function.func, 1);
    lua_setfield(lua, -2, function.name);
  }
}

template <typename Context>
Context& ContextOf(lua_State* lua) {
  return *static_cast<Context*>(lua_touserdata(lua, lua_upvalueindex(1)));
}

// Replaces functions of the table on top of the stack. Each gets the old one as its upvalue.
inline void WrapFunctions(lua_State* lua, std::initializer_list<luaL_Reg> functions) {
  for (const luaL_Reg& function : functions) {
    lua_getfield(lua, -1, function.name);
    lua_pushcclosure(lua, function.func, 1);
    lua_setfield(lua, -2, function.name);
  }
}

// Runs the old function in the wrapper's own frame, so that its errors keep their name and line.
inline int CallWrapped(lua_State* lua) { return lua_tocfunction(lua, lua_upvalueindex(1))(lua); }

}  // namespace thermos::scripting
