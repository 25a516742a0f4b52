#include "cacheserver/scripting/pattern.h"

#include <algorithm>

#include "absl/strings/ascii.h"

namespace thermos::scripting {
namespace {

// `name` is what follows the percent sign. A capital letter is the complement of its class.
bool IsInClass(unsigned char byte, unsigned char name) {
  const bool wanted = !absl::ascii_isupper(name);
  switch (absl::ascii_tolower(name)) {
    case 'a':
      return absl::ascii_isalpha(byte) == wanted;
    case 'c':
      return absl::ascii_iscntrl(byte) == wanted;
    case 'd':
      return absl::ascii_isdigit(byte) == wanted;
    case 'l':
      return absl::ascii_islower(byte) == wanted;
    case 'p':
      return absl::ascii_ispunct(byte) == wanted;
    case 's':
      return absl::ascii_isspace(byte) == wanted;
    case 'u':
      return absl::ascii_isupper(byte) == wanted;
    case 'w':
      return absl::ascii_isalnum(byte) == wanted;
    case 'x':
      return absl::ascii_isxdigit(byte) == wanted;
    case 'z':
      return (byte == 0) == wanted;
    default:
      return byte == name;
  }
}

// `set` includes its brackets.
bool IsInSet(unsigned char byte, std::string_view set) {
  const auto at = [&](size_t i) { return static_cast<unsigned char>(set[i]); };
  const bool wanted = set[1] != '^';
  const size_t end = set.size() - 1;
  for (size_t i = wanted ? 1 : 2; i < end; ++i) {
    if (set[i] == '%') {
      if (IsInClass(byte, at(++i))) return wanted;
    } else if (i + 2 < end && set[i + 1] == '-') {
      if (at(i) <= byte && byte <= at(i + 2)) return wanted;
      i += 2;
    } else if (at(i) == byte) {
      return wanted;
    }
  }
  return !wanted;
}

}  // namespace

PatternMatcher::PatternMatcher(lua_State* lua, std::string_view subject, std::string_view pattern)
    : lua_(lua), budget_(Budget::Of(lua)), subject_(subject), pattern_(BeforeNul(pattern)) {}

std::optional<size_t> PatternMatcher::MatchAt(size_t start) {
  start_ = start;
  capture_count_ = 0;
  if (!MatchRest(start, 0)) return std::nullopt;
  return end_;
}

void PatternMatcher::PushCapture(int index) {
  budget_.Step();
  if (index >= capture_count_) {
    if (index != 0) Raise(lua_, "invalid capture index");
    return PushText(lua_, matched());
  }
  const Capture& capture = captures_[index];
  if (capture.state == Capture::State::kOpen) Raise(lua_, "unfinished capture");
  if (capture.state == Capture::State::kPosition) return lua_pushinteger(lua_, capture.start + 1);
  PushText(lua_, subject_.substr(capture.start, capture.size));
}

int PatternMatcher::PushCaptures() {
  const int count = std::max(capture_count_, 1);
  luaL_checkstack(lua_, count, "too many captures");
  for (int i = 0; i < count; ++i) PushCapture(i);
  return count;
}

bool PatternMatcher::MatchRest(size_t at, size_t next) {
  if (++depth_ > kMaxNesting) Raise(lua_, "pattern too complex");
  budget_.Work(1);
  const bool matches = MatchItems(at, next);
  --depth_;
  return matches;
}

bool PatternMatcher::MatchItems(size_t at, size_t next) {
  while (next < pattern_.size()) {
    const char first = pattern_[next];
    const char second = PatternAt(next + 1);
    if (first == '(') return OpenCapture(at, next + 1);
    if (first == ')') return CloseCapture(at, next + 1);
    if (first == '$' && second == '\0') {
      if (at != subject_.size()) return false;
      break;
    }
    if (first == '%' && (second == 'b' || second == 'f' || absl::ascii_isdigit(second))) {
      if (!SkipSpecial(at, next)) return false;
      continue;
    }
    const std::string_view item = ItemAt(next);
    next += item.size();
    switch (PatternAt(next)) {
      case '*':
        return MatchLongest(at, item, next + 1);
      case '+':
        return ItemMatchesAt(item, at) && MatchLongest(at + 1, item, next + 1);
      case '-':
        return MatchShortest(at, item, next + 1);
      case '?':
        ++next;
        if (ItemMatchesAt(item, at) && MatchRest(at + 1, next)) return true;
        break;
      default:
        if (!ItemMatchesAt(item, at++)) return false;
    }
  }
  end_ = at;
  return true;
}

bool PatternMatcher::OpenCapture(size_t at, size_t next) {
  if (capture_count_ == LUA_MAXCAPTURES) Raise(lua_, "too many captures");
  const bool is_position = PatternAt(next) == ')';
  captures_[capture_count_++] = {is_position ? Capture::State::kPosition : Capture::State::kOpen,
                                 at, 0};
  if (MatchRest(at, is_position ? next + 1 : next)) return true;
  --capture_count_;
  return false;
}

bool PatternMatcher::CloseCapture(size_t at, size_t next) {
  int index = capture_count_ - 1;
  while (index >= 0 && captures_[index].state != Capture::State::kOpen) --index;
  if (index < 0) Raise(lua_, "invalid pattern capture");
  Capture& capture = captures_[index];
  capture.state = Capture::State::kClosed;
  capture.size = at - capture.start;
  if (MatchRest(at, next)) return true;
  capture.state = Capture::State::kOpen;
  return false;
}

bool PatternMatcher::MatchLongest(size_t at, std::string_view item, size_t next) {
  size_t end = at;
  while (ItemMatchesAt(item, end)) ++end;
  while (!MatchRest(end, next)) {
    if (end-- == at) return false;
  }
  return true;
}

bool PatternMatcher::MatchShortest(size_t at, std::string_view item, size_t next) {
  while (!MatchRest(at, next)) {
    if (!ItemMatchesAt(item, at++)) return false;
  }
  return true;
}

bool PatternMatcher::SkipSpecial(size_t& at, size_t& next) {
  const char kind = pattern_[next + 1];
  next += 2;
  if (kind == 'b') {
    if (next + 2 > pattern_.size()) Raise(lua_, "unbalanced pattern");
    next += 2;
    return SkipBalanced(at, pattern_[next - 2], pattern_[next - 1]);
  }
  if (kind == 'f') {
    if (PatternAt(next) != '[') Raise(lua_, "missing '[' after '%%f' in pattern");
    const std::string_view set = ItemAt(next);
    next += set.size();
    return !IsInSet(at == 0 ? '\0' : subject_[at - 1], set) &&
           IsInSet(at == subject_.size() ? '\0' : subject_[at], set);
  }
  const int index = kind - '1';
  if (index < 0 || index >= capture_count_ || captures_[index].state == Capture::State::kOpen) {
    Raise(lua_, "invalid capture index");
  }
  const Capture& capture = captures_[index];
  budget_.WorkOnBytes(capture.size);
  if (capture.state == Capture::State::kPosition ||
      !subject_.substr(at).starts_with(subject_.substr(capture.start, capture.size))) {
    return false;
  }
  at += capture.size;
  return true;
}

bool PatternMatcher::SkipBalanced(size_t& at, char open, char close) {
  if (at == subject_.size() || subject_[at] != open) return false;
  size_t unclosed = 1;
  for (++at; unclosed > 0 && at < subject_.size(); ++at) {
    budget_.Work(1);
    if (subject_[at] == close) {
      --unclosed;
    } else if (subject_[at] == open) {
      ++unclosed;
    }
  }
  return unclosed == 0;
}

std::string_view PatternMatcher::ItemAt(size_t next) {
  if (pattern_[next] == '%') {
    if (next + 1 == pattern_.size()) Raise(lua_, "malformed pattern (ends with '%%')");
    return pattern_.substr(next, 2);
  }
  if (pattern_[next] != '[') return pattern_.substr(next, 1);
  // The first member may be a closing bracket.
  size_t end = next + (PatternAt(next + 1) == '^' ? 2 : 1);
  do {
    if (end >= pattern_.size()) Raise(lua_, "malformed pattern (missing ']')");
    budget_.Work(1);
    end += pattern_[end] == '%' ? 2 : 1;
  } while (PatternAt(end) != ']');
  return pattern_.substr(next, end + 1 - next);
}

bool PatternMatcher::ItemMatchesAt(std::string_view item, size_t at) {
  budget_.Work(item.size());
  if (at >= subject_.size()) return false;
  if (item.size() == 1) return item[0] == '.' || item[0] == subject_[at];
  return item[0] == '%' ? IsInClass(subject_[at], item[1]) : IsInSet(subject_[at], item);
}

}  // namespace thermos::scripting
