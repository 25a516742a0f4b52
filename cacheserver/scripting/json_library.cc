// The `cjson` table. Each of its functions has the settings as its upvalue.
#include <array>
#include <new>

#include "cacheserver/scripting/json.h"
#include "cacheserver/scripting/libraries.h"

namespace thermos::scripting {
namespace {

template <void (*kConvert)(lua_State*, const JsonSettings&)>
int ConvertJson(lua_State* lua) {
  luaL_argcheck(lua, lua_gettop(lua) == 1, 1, "expected 1 argument");
  kConvert(lua, ContextOf<JsonSettings>(lua));
  return 1;
}

JsonSettings& SettingsForArguments(lua_State* lua, int count) {
  luaL_argcheck(lua, lua_gettop(lua) <= count, count + 1, "found too many arguments");
  lua_settop(lua, count);
  return ContextOf<JsonSettings>(lua);
}

// Both set the setting unless the argument is nil, and push its value.
void AccessInteger(lua_State* lua, int argument, int& setting, int least, int most) {
  if (!lua_isnil(lua, argument)) {
    const int value = luaL_checkint(lua, argument);
    if (value < least || value > most) {
      luaL_argerror(lua, 1,
                    lua_pushfstring(lua, "expected integer between %d and %d", least, most));
    }
    setting = value;
  }
  lua_pushinteger(lua, setting);
}

void AccessSwitch(lua_State* lua, int argument, int& setting, bool allows_null) {
  const std::array<const char*, 4> names = {"off", "on", allows_null ? "null" : nullptr, nullptr};
  if (lua_isboolean(lua, argument)) {
    setting = lua_toboolean(lua, argument);
  } else if (!lua_isnil(lua, argument)) {
    setting = luaL_checkoption(lua, argument, nullptr, names.data());
  }
  if (setting == JsonSettings::kAsNull) return lua_pushliteral(lua, "null");
  lua_pushboolean(lua, setting);
}

template <int JsonSettings::* kSetting, int kMost>
int IntegerSetting(lua_State* lua) {
  AccessInteger(lua, 1, SettingsForArguments(lua, 1).*kSetting, 1, kMost);
  return 1;
}

template <int JsonSettings::* kSetting, bool kAllowsNull = false>
int SwitchSetting(lua_State* lua) {
  AccessSwitch(lua, 1, SettingsForArguments(lua, 1).*kSetting, kAllowsNull);
  return 1;
}

int SparseArraySettings(lua_State* lua) {
  JsonSettings& settings = SettingsForArguments(lua, 3);
  AccessSwitch(lua, 1, settings.sparse_as_object, false);
  AccessInteger(lua, 2, settings.sparse_ratio, 0, INT_MAX);
  AccessInteger(lua, 3, settings.sparse_safe_length, 0, INT_MAX);
  return 3;
}

int NewJsonTable(lua_State* lua);

// Pops the settings, and fills the table below them.
void AddJsonFunctions(lua_State* lua) {
  const std::initializer_list<luaL_Reg> functions = {
      {"encode", ConvertJson<EncodeJson>},
      {"decode", ConvertJson<DecodeJson>},
      {"encode_sparse_array", SparseArraySettings},
      {"encode_max_depth", IntegerSetting<&JsonSettings::encode_max_depth, INT_MAX>},
      {"decode_max_depth", IntegerSetting<&JsonSettings::decode_max_depth, INT_MAX>},
      {"encode_number_precision", IntegerSetting<&JsonSettings::number_precision, 14>},
      {"encode_keep_buffer", SwitchSetting<&JsonSettings::keep_buffer>},
      {"encode_invalid_numbers", SwitchSetting<&JsonSettings::encode_invalid_numbers, true>},
      {"decode_invalid_numbers", SwitchSetting<&JsonSettings::decode_invalid_numbers>},
      {"new", NewJsonTable}};
  for (const luaL_Reg& function : functions) {
    lua_pushvalue(lua, -1);
    lua_pushcclosure(lua, function.func, 1);
    lua_setfield(lua, -3, function.name);
  }
  lua_pop(lua, 1);
  lua_pushlightuserdata(lua, nullptr);
  lua_setfield(lua, -2, "null");
  lua_pushliteral(lua, "cjson");
  lua_setfield(lua, -2, "_NAME");
  lua_pushliteral(lua, "2.1.0");
  lua_setfield(lua, -2, "_VERSION");
}

int NewJsonTable(lua_State* lua) {
  lua_newtable(lua);
  new (lua_newuserdata(lua, sizeof(JsonSettings))) JsonSettings;
  AddJsonFunctions(lua);
  return 1;
}

}  // namespace

void FillJson(lua_State* lua, JsonSettings& settings) {
  lua_pushlightuserdata(lua, &settings);
  AddJsonFunctions(lua);
}

}  // namespace thermos::scripting
