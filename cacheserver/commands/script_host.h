// What one run of a script can reach: the commands of its step, within its limits.
#pragma once

#include <optional>
#include <string>

#include "cacheserver/commands/key_call.h"
#include "cacheserver/scripting/interpreter.h"
#include "common/redis/script.h"

namespace thermos::redis {

// Past a limit it refuses the step's buffer, so that nothing of the script is applied.
class ScriptHost final : public scripting::Host {
 public:
  ScriptHost(const KeyCall& call, bool may_write);
  ScriptHost(const ScriptHost&) = delete;
  ScriptHost& operator=(const ScriptHost&) = delete;
  ~ScriptHost() override;

  std::optional<std::string_view> Call(Args words, Protocol protocol) override;
  bool MayGoOn(size_t work) override;
  std::optional<bool> MayRun(Args words) override;
  void Log(int level, std::string_view text) override;

 private:
  // False, with the reason in `error_`, if the script may not run it.
  bool Admit(Invocation& invocation);
  // False unless it is one of the few commands without keys that a script may use.
  bool AnswerHere(const Invocation& invocation, ReplyWriter& out);

  const KeyCall& call_;
  const ScriptCall& script_call_ = *call_.invocation.script;
  Buffer& buffer_ = call_.buffer();
  const Clock& clock_ = call_.context->clock;
  const Instant began_ = clock_.Now();
  const uint64_t stops_ = script_call_.cache->stops;
  const bool may_write_;
  Space database_ = call_.invocation.database;
  size_t work_ = 0;
  std::optional<size_t> last_work_;  // Set once the run is known to count for nothing.
  ByteBuffer reply_;
  std::string error_;
};

}  // namespace thermos::redis
