#include "cacheserver/scripting/read_only.h"

namespace thermos::scripting {
namespace {

constexpr const char* kReadOnlyError = "Attempt to modify a readonly table";

// Its address is the key of the real table in a view's metatable. No script can make that key.
char real_table_key;

int RefuseWrite(lua_State* lua) { Raise(lua, "%s", kReadOnlyError); }

bool PushRealTable(lua_State* lua, int index) {
  if (lua_getmetatable(lua, index) == 0) return false;
  lua_pushlightuserdata(lua, &real_table_key);
  lua_rawget(lua, -2);
  lua_remove(lua, -2);
  if (lua_istable(lua, -1)) return true;
  lua_pop(lua, 1);
  return false;
}

// Pushes a view of the table at `real`, and the view's metatable.
void PushView(lua_State* lua, int real) {
  lua_newtable(lua);
  lua_newtable(lua);
  lua_pushvalue(lua, real);
  lua_setfield(lua, -2, "__index");
  lua_pushcfunction(lua, RefuseWrite);
  lua_setfield(lua, -2, "__newindex");
  lua_pushlightuserdata(lua, &real_table_key);
  lua_pushvalue(lua, real);
  lua_rawset(lua, -3);
  lua_pushvalue(lua, -1);
  lua_setmetatable(lua, -3);
}

}  // namespace

void MakeReadOnly(lua_State* lua) {
  const int real = lua_gettop(lua);
  PushView(lua, real);
  const int metatable = lua_gettop(lua);
  // getmetatable gives a view of an empty table, and for that view, the view itself.
  lua_newtable(lua);
  PushView(lua, lua_gettop(lua));
  lua_pushvalue(lua, -2);
  lua_setfield(lua, -2, "__metatable");
  lua_pop(lua, 1);
  lua_setfield(lua, metatable, "__metatable");
  lua_settop(lua, real + 1);
  lua_replace(lua, real);
}

void UnwrapView(lua_State* lua, int index) {
  if (PushRealTable(lua, index)) lua_replace(lua, index);
}

void CheckWritable(lua_State* lua, int index) {
  if (!PushRealTable(lua, index)) return;
  lua_pushstring(lua, kReadOnlyError);
  lua_error(lua);
}

}  // namespace thermos::scripting
