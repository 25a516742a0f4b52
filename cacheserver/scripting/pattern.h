// Matches Lua 5.1's patterns. Unlike Lua's matcher, it counts its work and limits its depth.
#pragma once

#include <array>
#include <cstddef>
#include <optional>
#include <string_view>

#include "cacheserver/scripting/budget.h"

namespace thermos::scripting {

// A malformed pattern raises Lua's error when a match reaches the fault.
class PatternMatcher {
 public:
  // The pattern ends at its first zero byte. The caller handles a leading ^.
  PatternMatcher(lua_State* lua, std::string_view subject, std::string_view pattern);

  // Returns the end of the match that begins at `start`, if there is one.
  std::optional<size_t> MatchAt(size_t start);

  // These are about the last match.
  int capture_count() const { return capture_count_; }
  std::string_view matched() const { return subject_.substr(start_, end_ - start_); }
  // Without captures, the whole match stands in for capture 0.
  void PushCapture(int index);
  // Pushes all of them, or the whole match, and returns how many values that is.
  int PushCaptures();

 private:
  struct Capture {
    enum class State : uint8_t { kOpen, kClosed, kPosition };
    State state;
    size_t start;
    size_t size;
  };

  // Each takes a place in the subject and one in the pattern, and returns whether the rest of the
  // pattern matches there. If so, end_ is set.
  bool MatchRest(size_t at, size_t next);
  bool MatchItems(size_t at, size_t next);
  bool OpenCapture(size_t at, size_t next);
  bool CloseCapture(size_t at, size_t next);
  bool MatchLongest(size_t at, std::string_view item, size_t next);
  bool MatchShortest(size_t at, std::string_view item, size_t next);

  // Matches %b, %f or a back reference, and moves both places past it.
  bool SkipSpecial(size_t& at, size_t& next);
  bool SkipBalanced(size_t& at, char open, char close);

  // The item at `next` that matches one byte: a literal, a dot, a class or a set.
  std::string_view ItemAt(size_t next);
  bool ItemMatchesAt(std::string_view item, size_t at);
  char PatternAt(size_t next) const { return next < pattern_.size() ? pattern_[next] : '\0'; }

  lua_State* lua_;
  Budget& budget_;
  std::string_view subject_;
  std::string_view pattern_;
  size_t start_ = 0;
  size_t end_ = 0;
  int depth_ = 0;
  int capture_count_ = 0;
  std::array<Capture, LUA_MAXCAPTURES> captures_;
};

}  // namespace thermos::scripting
