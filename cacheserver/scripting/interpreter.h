// Runs Lua 5.1 scripts in a sandbox, with the conversions and libraries of Redis 7.0.
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "common/resp/reply_writer.h"
#include "common/resp/request_parser.h"

namespace thermos::scripting {

// What a running script can reach. No method may throw or use the interpreter that calls it.
class Host {
 public:
  virtual ~Host() = default;

  // Runs a command for redis.call or redis.pcall, and returns its reply, encoded in `protocol` and
  // valid until the next Call. An unknown command and other errors come back as RESP errors.
  // Returning nothing stops the script at once. `words` is never empty.
  virtual std::optional<std::string_view> Call(resp::Args words, resp::Protocol protocol) = 0;

  // Is called at short intervals. `work` is about how many VM instructions have run since the last
  // call. One instruction on a large value can be slow, so a time limit must be checked at every
  // call, whatever `work` is. Returning false stops the script at once.
  virtual bool MayGoOn(size_t work) = 0;

  // Answers redis.acl_check_cmd. Returns nothing for an unknown command or a wrong arity.
  virtual std::optional<bool> MayRun(resp::Args words) = 0;

  // `level` is from 0 (redis.LOG_DEBUG) to 3 (redis.LOG_WARNING). `text` may hold any bytes.
  virtual void Log(int level, std::string_view text) = 0;
};

// Keeps a bounded cache of compiled scripts, by sha. A run leaves nothing that another can see.
// Not thread-safe; each thread has its own.
class Interpreter {
 public:
  enum class Outcome : uint8_t { kReplied, kStopped, kOutOfMemory };

  // `max_bytes` is what one run may allocate.
  explicit Interpreter(size_t max_bytes);
  ~Interpreter();

  // Returns Redis's error, with its code, if the body does not compile. A first line that begins
  // with #! is skipped, and still counts in line numbers. Compiling can be slow, and only a
  // `host` can stop it, through MayGoOn; that gives an error too.
  std::optional<std::string> Check(std::string_view sha, std::string_view body,
                                   Host* host = nullptr);

  // Only kReplied leaves anything in `out`: one reply, which may be an error. If the reply passes
  // the limit of `out`, it is cut short, and the caller must check out.is_too_large().
  Outcome Run(std::string_view sha, std::string_view body, resp::Args keys, resp::Args args,
              Host& host, resp::ReplyWriter& out);

  void set_max_bytes(size_t max_bytes) { max_bytes_ = max_bytes; }
  // What Lua holds now.
  size_t used_bytes() const;

 private:
  class Engine;

  Engine& engine();

  size_t max_bytes_;
  std::unique_ptr<Engine> engine_;  // Made at the first use, and again after a large run.
};

}  // namespace thermos::scripting
