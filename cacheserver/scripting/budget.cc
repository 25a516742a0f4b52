#include "cacheserver/scripting/budget.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "cacheserver/scripting/interpreter.h"
#include "common/base/limits.h"

namespace thermos::scripting {
namespace {

// The most that the instructions between two calls of the hook may scan together. That takes a few
// milliseconds.
constexpr size_t kScannedBytesPerInterval = 16 * kMiB;
// A chain of small objects is walked by their headers, which are about this share of the heap.
constexpr size_t kHeapShare = 8;
constexpr size_t kBytesBetweenReviews = 64 * kKiB;
constexpr int kCollectorStepKiB = 256;

}  // namespace

lua_State* Budget::NewState() { return lua_newstate(&Allocate, this); }

void Budget::Begin(lua_State* lua, Host* host, size_t max_bytes, size_t body_bytes) {
  max_bytes = std::min(max_bytes, SIZE_MAX / 2);
  thread_ = lua;
  host_ = host;
  stop_ = Stop::kNone;
  work_ = 0;
  steps_ = 0;
  start_bytes_ = used_bytes_;
  limit_bytes_ = used_bytes_ + max_bytes;
  collect_bytes_ = used_bytes_ + max_bytes / 2;
  largest_block_bytes_ = std::max(largest_block_bytes_, body_bytes);
  interval_ = kLongestInterval;
  ShortenInterval();
  SetHook(interval_);
}

void Budget::End() {
  thread_ = nullptr;
  host_ = nullptr;
  limit_bytes_ = collect_bytes_ = review_bytes_ = SIZE_MAX;
}

bool Budget::MayGoOn(size_t instructions) {
  const size_t work = std::exchange(work_, 0) + instructions;
  steps_ = 0;
  if (stop_ == Stop::kNone && host_ != nullptr && !host_->MayGoOn(work)) stop_ = Stop::kByHost;
  return stop_ == Stop::kNone;
}

void Budget::TakeBytes(size_t bytes) {
  if (!Grow(bytes, 0)) StopScript(Stop::kOutOfMemory);
}

void Budget::SwitchTo(lua_State* thread) {
  thread_ = thread;
  // Setting the hook restarts its count, so the host is asked at every switch.
  SetHook(interval_);
  MayGoOn(1);
}

void Budget::Collect() {
  // A step also pays off the collector's debt, which is quick only with the smallest multiplier.
  const int multiplier = lua_gc(thread_, LUA_GCSETSTEPMUL, 1);
  // The cycle that is under way may already have marked what is garbage by now.
  for (int cycles = 0; cycles < 2 && MayGoOn(kCollectorStepKiB);) {
    cycles += lua_gc(thread_, LUA_GCSTEP, kCollectorStepKiB);
  }
  lua_gc(thread_, LUA_GCSETSTEPMUL, multiplier);
  const size_t least_growth = (limit_bytes_ - start_bytes_) / 16;
  collect_bytes_ = used_bytes_ + std::max((limit_bytes_ - used_bytes_) / 2, least_growth);
  RaiseIfStopped();
}

void Budget::CollectWhileIdle(lua_State* lua) {
  lua_gc(lua, LUA_GCCOLLECT, 0);
  largest_block_bytes_ = 0;
}

void Budget::StopScript(Stop reason) {
  if (stop_ == Stop::kNone) stop_ = reason;
  lua_pushnil(thread_);
  lua_error(thread_);
  std::abort();
}

void* Budget::Allocate(void* context, void* block, size_t old_bytes, size_t new_bytes) {
  Budget& budget = *static_cast<Budget*>(context);
  if (new_bytes <= old_bytes) {
    budget.used_bytes_ -= old_bytes - new_bytes;
  } else if (!budget.Grow(new_bytes - old_bytes, new_bytes)) {
    return nullptr;
  }
  void* const result = budget.blocks_.Resize(block, old_bytes, new_bytes);
  if (result == nullptr && new_bytes > 0) budget.stop_ = Stop::kOutOfMemory;
  return result;
}

void Budget::Hook(lua_State* lua, lua_Debug* /*event*/) {
  Budget& budget = Of(lua);
  budget.work_ += lua_gethookcount(lua);
  budget.SetHook(budget.interval_);
  budget.Check();
}

bool Budget::Grow(size_t bytes, size_t block_bytes) {
  if (bytes > limit_bytes_ - used_bytes_) {
    if (stop_ == Stop::kNone) stop_ = Stop::kOutOfMemory;
    return false;
  }
  used_bytes_ += bytes;
  if (thread_ == nullptr) return true;
  work_ += bytes / kBytesPerInstruction;
  if (block_bytes > largest_block_bytes_ || used_bytes_ > review_bytes_) {
    largest_block_bytes_ = std::max(largest_block_bytes_, block_bytes);
    ShortenInterval();
  }
  // Lua 5.1 does not collect garbage when an allocation fails. So the hook is set to collect at the
  // next instruction, before the limit is reached.
  if (used_bytes_ > collect_bytes_) SetHook(1);
  return true;
}

void Budget::ShortenInterval() {
  review_bytes_ = used_bytes_ + kBytesBetweenReviews;
  const size_t grown_bytes = used_bytes_ - std::min(used_bytes_, start_bytes_);
  const size_t scanned_bytes = 1 + largest_block_bytes_ + grown_bytes / kHeapShare;
  const int interval = static_cast<int>(1 + kScannedBytesPerInterval / scanned_bytes);
  if (interval >= interval_) return;
  interval_ = interval;
  SetHook(1);
}

void Budget::SetHook(int instructions) { lua_sethook(thread_, &Hook, LUA_MASKCOUNT, instructions); }

void Budget::Check() {
  if (!MayGoOn(0)) StopScript(stop_);
  if (used_bytes_ > collect_bytes_) Collect();
}

}  // namespace thermos::scripting
