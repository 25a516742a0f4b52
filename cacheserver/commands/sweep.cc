#include "cacheserver/commands/sweep.h"

#include <algorithm>

#include "cacheserver/commands/failure_reply.h"

namespace thermos::redis {
namespace {

// Some tens of microseconds under the lock.
constexpr size_t kPageKeys = 256;
constexpr size_t kPageKeyBytes = 64 * kKiB;

}  // namespace

bool Sweep::PrepareRound(RoundListener& listener) {
  listener_ = &listener;
  steps_.clear();
  for (const ScanCursor& start : plan_.starts) {
    steps_.push_back({.slot = start.slot, .access = plan_.access});
    if (plan_.one_at_a_time) break;
  }
  return !steps_.empty();
}

void Sweep::Run(size_t step, Keyspace& keyspace) {
  uint32_t& position = plan_.starts[step].position;
  position = RunPage(keyspace, position);
}

void Sweep::Fail(size_t step, const Failure& failure) {
  // The first failure is the reply, unless a later one says that a write may have happened.
  if (!failure_.empty() && failure.kind != Failure::Kind::kOutcomeUnknown) return;
  failure_.Clear();
  ReplyWriter out(failure_, Protocol::kResp2);
  if (failure.kind == Failure::Kind::kMoved && !plan_.redirects) {
    return out.Error("TRYAGAIN a partition changed hands during the command");
  }
  WriteFailure(steps_[step].slot, failure, out);
}

bool Sweep::FinishRound() {
  if (!failure_.empty()) return true;
  const auto visited_end = plan_.starts.begin() + std::ssize(steps_);
  const auto at_end = [](const ScanCursor& cursor) { return cursor.position == 0; };
  plan_.starts.erase(std::remove_if(plan_.starts.begin(), visited_end, at_end), visited_end);
  return Digest() || plan_.starts.empty();
}

void Sweep::Reply(ReplyWriter& out) {
  failure_.empty() ? WriteResult(out) : out.Encoded(failure_.view());
}

uint32_t Sweep::ScanPage(Keyspace& keyspace, uint32_t position, size_t limit,
                         absl::FunctionRef<void(const Object&)> visit, Expired expired) {
  size_t keys = 0;
  size_t bytes = 0;
  for (size_t ranges = 0; ranges < kPageKeys; ++ranges) {
    position = keyspace.Scan(position, expired, [&](const Object& object) {
      ++keys;
      bytes += object.key.size();
      visit(object);
    });
    if (position == 0 || keys >= std::min(limit, kPageKeys) || bytes >= kPageKeyBytes) break;
  }
  return position;
}

}  // namespace thermos::redis
