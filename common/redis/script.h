// The texts of Lua scripts, as the ports know them. Only cacheservers compile and run them.
#pragma once

#include <atomic>
#include <list>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/base/limits.h"
#include "common/security/role.h"

namespace thermos {
class CommandStats;
}  // namespace thermos

namespace thermos::redis {

inline constexpr size_t kMaxScriptBytes = 4 * kMiB;

// Thread-safe.
struct Script {
  explicit Script(std::string_view source);

  size_t held_bytes() const { return text.size() + 256; }

  const std::string text;
  const std::string sha;
  // What a first line that begins with #! says.
  bool has_shebang = false;
  bool no_writes = false;
  bool no_cluster = false;
  std::string shebang_error;                       // Empty unless that line is wrong.
  mutable std::atomic<bool> is_malformed = false;  // It has been found not to compile.
};

using ScriptsBySha = std::map<std::string, std::shared_ptr<const Script>, std::less<>>;

// The scripts that a process has been given, and those that it is running. Thread-safe.
class ScriptCache {
 public:
  // Beyond this, the script that has been unused for longest is forgotten.
  static constexpr size_t kMaxBytes = 16 * kMiB;

  // If the cache has this script already, returns that copy.
  std::shared_ptr<const Script> Add(std::shared_ptr<const Script> script);
  // Takes the digits in either case. Null if it is unknown.
  std::shared_ptr<const Script> Find(std::string_view sha);
  void Clear();

  // A script stops when `stops` changes while it counts as running.
  std::atomic<int> running = 0;
  std::atomic<uint64_t> stops = 0;

 private:
  using ByUse = std::list<std::shared_ptr<const Script>>;

  std::mutex mutex_;
  ByUse by_use_;  // The latest first.
  std::map<std::string_view, ByUse::iterator> by_sha_;
  size_t bytes_ = 0;
};

// What a request with a script needs beyond its words.
struct ScriptCall {
  std::shared_ptr<const Script> script;  // Null if its sha is unknown.
  ScriptCache* cache = nullptr;
  security::Role role{};  // The caller's.
  bool is_in_cluster = false;
  Duration time_limit{0};
  size_t memory_limit = 0;
  CommandStats* stats = nullptr;  // For the unknown commands that it calls.
};

}  // namespace thermos::redis
