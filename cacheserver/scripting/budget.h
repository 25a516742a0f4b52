// Counts a script's memory and work, and stops the script.
//
// A hook counts VM instructions, but one instruction can take time in proportion to the heap: it
// may compare two huge strings, or walk a chain of colliding hashes. So the hook's interval shrinks
// as the heap grows. Library functions report their own loops.
//
// Nothing can interrupt a single instruction. The worst one grows a table of colliding keys, which
// takes quadratic time.
#pragma once

#include <cstddef>
#include <cstdint>

#include "cacheserver/scripting/block_cache.h"
#include "cacheserver/scripting/lua_api.h"

namespace thermos::scripting {

class Host;

class Budget {
 public:
  enum class Stop : uint8_t { kNone, kByHost, kOutOfMemory };

  // Makes a Lua state that allocates through this budget. The caller must close it.
  lua_State* NewState();
  static Budget& Of(lua_State* lua) {
    void* budget = nullptr;
    lua_getallocf(lua, &budget);
    return *static_cast<Budget*>(budget);
  }

  // The limits apply between Begin and End. `host` may be null. A script's constants are allocated
  // before it runs, so `body_bytes`, the size of its text, serves as a bound on the largest of
  // them.
  void Begin(lua_State* lua, Host* host, size_t max_bytes, size_t body_bytes);
  void End();

  // These three may collect garbage, and raise an error if the script must stop.
  // Counts work of a known size, in instructions.
  void Work(size_t instructions) {
    work_ += instructions;
    if (work_ >= kWorkBetweenChecks) Check();
  }
  // Counts bytes that were copied or scanned.
  void WorkOnBytes(size_t bytes) { Work(1 + bytes / kBytesPerInstruction); }
  // Counts an operation that may be as slow as any instruction, such as making a string or a table
  // entry.
  void Step() {
    ++work_;
    if (++steps_ >= interval_) Check();
  }

  // Counts the work, and asks the host whether the script may go on. It neither collects garbage
  // nor raises an error.
  bool MayGoOn(size_t instructions);

  // These count memory that a library holds outside Lua's heap. Taking too much stops the script.
  void TakeBytes(size_t bytes);
  void ReturnBytes(size_t bytes) { used_bytes_ -= bytes; }

  // Must be called whenever another coroutine gets control.
  void SwitchTo(lua_State* thread);

  // Runs the collector through a whole cycle, in steps.
  void Collect();
  // Runs a whole collection in one go. Call only between runs.
  void CollectWhileIdle(lua_State* lua);

  Stop stop() const { return stop_; }
  [[noreturn]] void StopScript(Stop reason);
  // Whatever catches errors for a script must call this afterwards.
  void RaiseIfStopped() {
    if (stop_ != Stop::kNone) StopScript(stop_);
  }

  size_t used_bytes() const { return used_bytes_; }
  // The largest allocation since the last CollectWhileIdle.
  size_t largest_block_bytes() const { return largest_block_bytes_; }

 private:
  static constexpr size_t kWorkBetweenChecks = 4000;
  static constexpr size_t kBytesPerInstruction = 8;
  static constexpr int kLongestInterval = 1000;

  static void* Allocate(void* context, void* block, size_t old_bytes, size_t new_bytes);
  static void Hook(lua_State* lua, lua_Debug* event);

  bool Grow(size_t bytes, size_t block_bytes);
  void ShortenInterval();
  void SetHook(int instructions);
  void Check();

  BlockCache blocks_;
  lua_State* thread_ = nullptr;  // The one that runs, or null between runs.
  Host* host_ = nullptr;
  Stop stop_ = Stop::kNone;

  size_t work_ = 0;  // Both since the host was last asked.
  int steps_ = 0;
  int interval_ = kLongestInterval;

  size_t used_bytes_ = 0;
  size_t largest_block_bytes_ = 0;
  size_t start_bytes_ = 0;
  // Values of used_bytes_ at which the script stops, is collected, and gets a new interval.
  size_t limit_bytes_ = SIZE_MAX;
  size_t collect_bytes_ = SIZE_MAX;
  size_t review_bytes_ = SIZE_MAX;
};

}  // namespace thermos::scripting
