#include "common/redis/script.h"

#include <algorithm>
#include <span>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/str_split.h"
#include "absl/strings/strip.h"
#include "common/redis/syntax/arguments.h"
#include "common/security/sha1.h"

namespace thermos::redis {
namespace {

// Returns Redis's error, or nothing.
std::string ReadShebang(Script& script) {
  const size_t end = script.text.find('\n');
  if (end == std::string::npos) return "ERR Invalid script shebang";
  const std::vector<std::string> words =
      absl::StrSplit(script.text.substr(0, end), absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
  if (words[0] != "#!lua") return "ERR Unexpected engine in script shebang: " + Echo(words[0]);
  for (const std::string& word : std::span(words).subspan(1)) {
    absl::string_view list = word;
    if (!absl::ConsumePrefix(&list, "flags="))
      return "ERR Unknown lua shebang option: " + Echo(word);
    const std::vector<std::string> flags = absl::StrSplit(list, ',', absl::SkipEmpty());
    for (const std::string& flag : flags) {
      if (flag == "no-writes") {
        script.no_writes = true;
      } else if (flag == "no-cluster") {
        script.no_cluster = true;
      } else if (flag != "allow-oom" && flag != "allow-stale" && flag != "allow-cross-slot-keys") {
        return "ERR Unexpected flag in script shebang: " + Echo(flag);
      }
    }
  }
  return "";
}

}  // namespace

Script::Script(std::string_view source)
    : text(source), sha(Sha1Hex(source)), has_shebang(source.starts_with("#!")) {
  if (has_shebang) shebang_error = ReadShebang(*this);
  is_malformed = !shebang_error.empty();
}

std::shared_ptr<const Script> ScriptCache::Add(std::shared_ptr<const Script> script) {
  const std::lock_guard lock(mutex_);
  if (const auto found = by_sha_.find(script->sha); found != by_sha_.end()) {
    by_use_.splice(by_use_.begin(), by_use_, found->second);
    if (!by_use_.front()->is_malformed) return by_use_.front();
    // It may have failed for lack of memory, so it gets another try.
    by_sha_.erase(found);
    bytes_ -= script->held_bytes();
    by_use_.pop_front();
  }
  by_use_.push_front(script);
  by_sha_.emplace(script->sha, by_use_.begin());
  for (bytes_ += script->held_bytes(); bytes_ > kMaxBytes; by_use_.pop_back()) {
    bytes_ -= by_use_.back()->held_bytes();
    by_sha_.erase(by_use_.back()->sha);
  }
  return script;
}

std::shared_ptr<const Script> ScriptCache::Find(std::string_view sha) {
  std::string lower;
  if (std::ranges::any_of(sha, absl::ascii_isupper)) {
    sha = lower = absl::AsciiStrToLower(std::string(sha));
  }
  const std::lock_guard lock(mutex_);
  const auto found = by_sha_.find(sha);
  if (found == by_sha_.end() || (*found->second)->is_malformed) return nullptr;
  by_use_.splice(by_use_.begin(), by_use_, found->second);
  return by_use_.front();
}

void ScriptCache::Clear() {
  const std::lock_guard lock(mutex_);
  by_sha_.clear();
  by_use_.clear();
  bytes_ = 0;
}

}  // namespace thermos::redis
