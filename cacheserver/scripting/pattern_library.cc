// string.find, match, gmatch and gsub.
#include <algorithm>
#include <cstring>

#include "cacheserver/scripting/libraries.h"
#include "cacheserver/scripting/pattern.h"
#include "cacheserver/scripting/text_builder.h"

namespace thermos::scripting {
namespace {

bool RemoveAnchor(std::string_view& pattern) {
  if (!pattern.starts_with('^')) return false;
  pattern.remove_prefix(1);
  return true;
}

// The third argument as an offset. It counts from 1, or from the end if it is negative.
size_t SearchStart(lua_State* lua, std::string_view subject) {
  const auto size = static_cast<lua_Integer>(subject.size());
  const lua_Integer place = luaL_optinteger(lua, 3, 1);
  return std::clamp<lua_Integer>(place < 0 ? size + place : place - 1, 0, size);
}

int FindPlain(lua_State* lua, std::string_view subject, std::string_view wanted, size_t start) {
  const size_t stride = std::max<size_t>(wanted.size(), 4096);
  for (; start + wanted.size() <= subject.size(); start += stride) {
    const std::string_view window = subject.substr(start, stride + wanted.size());
    const void* const found = memmem(window.data(), window.size(), wanted.data(), wanted.size());
    if (found == nullptr) {
      Budget::Of(lua).WorkOnBytes(window.size());
      continue;
    }
    const size_t offset = static_cast<const char*>(found) - subject.data();
    lua_pushinteger(lua, offset + 1);
    lua_pushinteger(lua, offset + wanted.size());
    return 2;
  }
  lua_pushnil(lua);
  return 1;
}

int SearchPattern(lua_State* lua, bool returns_places) {
  const std::string_view subject = CheckText(lua, 1);
  std::string_view pattern = CheckText(lua, 2);
  size_t start = SearchStart(lua, subject);
  if (returns_places &&
      (lua_toboolean(lua, 4) != 0 || std::strpbrk(lua_tostring(lua, 2), "^$*+?.([%-") == nullptr)) {
    return FindPlain(lua, subject, pattern, start);
  }
  const size_t last_start = RemoveAnchor(pattern) ? start : subject.size();
  PatternMatcher matcher(lua, subject, pattern);
  for (; start <= last_start; ++start) {
    const std::optional<size_t> end = matcher.MatchAt(start);
    if (!end) continue;
    if (!returns_places) return matcher.PushCaptures();
    lua_pushinteger(lua, start + 1);
    lua_pushinteger(lua, *end);
    return 2 + (matcher.capture_count() > 0 ? matcher.PushCaptures() : 0);
  }
  lua_pushnil(lua);
  return 1;
}

int FindPattern(lua_State* lua) { return SearchPattern(lua, true); }
int MatchPattern(lua_State* lua) { return SearchPattern(lua, false); }

// Its upvalues are the subject, the pattern, and the offset at which to go on.
int NextMatch(lua_State* lua) {
  const std::string_view subject = ToText(lua, lua_upvalueindex(1));
  PatternMatcher matcher(lua, subject, ToText(lua, lua_upvalueindex(2)));
  for (size_t start = lua_tointeger(lua, lua_upvalueindex(3)); start <= subject.size(); ++start) {
    if (const std::optional<size_t> end = matcher.MatchAt(start)) {
      lua_pushinteger(lua, std::max(*end, start + 1));
      lua_replace(lua, lua_upvalueindex(3));
      return matcher.PushCaptures();
    }
  }
  return 0;
}

int IterateMatches(lua_State* lua) {
  CheckText(lua, 1);
  CheckText(lua, 2);
  lua_settop(lua, 2);
  lua_pushinteger(lua, 0);
  lua_pushcclosure(lua, NextMatch, 3);
  return 1;
}

void AppendTemplate(lua_State* lua, PatternMatcher& matcher, TextBuilder& result) {
  const std::string_view text = ToText(lua, 3);
  for (size_t i = 0; i < text.size(); ++i) {
    if (text[i] != '%') {
      result.Append(text[i]);
      continue;
    }
    const char escaped = ++i < text.size() ? text[i] : '\0';
    if (escaped == '0') {
      result.Append(matcher.matched());
    } else if (escaped >= '1' && escaped <= '9') {
      matcher.PushCapture(escaped - '1');
      result.Append(ToText(lua, -1));
      lua_pop(lua, 1);
    } else {
      result.Append(escaped);
    }
  }
}

void AppendReplacement(lua_State* lua, PatternMatcher& matcher, TextBuilder& result) {
  if (lua_isstring(lua, 3) != 0) return AppendTemplate(lua, matcher, result);
  if (lua_istable(lua, 3)) {
    matcher.PushCapture(0);
    lua_gettable(lua, 3);
  } else {
    lua_pushvalue(lua, 3);
    lua_call(lua, matcher.PushCaptures(), 1);
  }
  if (lua_toboolean(lua, -1) == 0) {
    result.Append(matcher.matched());
  } else if (lua_isstring(lua, -1) != 0) {
    result.Append(ToText(lua, -1));
  } else {
    Raise(lua, "invalid replacement value (a %s)", luaL_typename(lua, -1));
  }
  lua_pop(lua, 1);
}

int ReplaceMatches(lua_State* lua) {
  const std::string_view subject = CheckText(lua, 1);
  std::string_view pattern = CheckText(lua, 2);
  const int most = luaL_optint(lua, 4, INT_MAX);
  luaL_argcheck(lua, lua_isstring(lua, 3) || lua_istable(lua, 3) || lua_isfunction(lua, 3), 3,
                "string/function/table expected");
  const size_t last_start = RemoveAnchor(pattern) ? 0 : subject.size();
  PatternMatcher matcher(lua, subject, pattern);
  TextBuilder result(lua);
  int count = 0;
  size_t copied = 0;
  for (size_t start = 0; start <= last_start && count < most;) {
    const std::optional<size_t> end = matcher.MatchAt(start);
    if (end) {
      result.Append(subject.substr(copied, start - copied));
      AppendReplacement(lua, matcher, result);
      copied = *end;
      ++count;
    }
    start = std::max(end.value_or(0), start + 1);
  }
  result.Append(subject.substr(copied));
  result.Push();
  lua_pushinteger(lua, count);
  return 2;
}

}  // namespace

void RestrictPatterns(lua_State* lua) {
  SetFunctions(lua, {{"find", FindPattern},
                     {"match", MatchPattern},
                     {"gmatch", IterateMatches},
                     {"gfind", IterateMatches},
                     {"gsub", ReplaceMatches}});
}

}  // namespace thermos::scripting
