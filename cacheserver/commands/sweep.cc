#include "cacheserver/commands/sweep.h"

#include <algorithm>

#include "cacheserver/commands/failure_reply.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// Some tens of microseconds of a loop.
constexpr size_t kPageKeys = 256;
constexpr size_t kPageKeyBytes = 64 * kKiB;

}  // namespace

Sweep::Sweep(Plan plan) : plan_(std::move(plan)) {
  terms.replies = &replies_;
  // Repeating a sweep is harmless. The flag is set for a master, which would rather get an error
  // than wait through a failure.
  terms.client_resends = plan_.from_proxy;
  if (plan_.from_proxy) terms.refused_slots = &refused_slots_;
}

void Sweep::StartRound(JobRunner& node, RoundListener& listener) {
  listener_ = &listener;
  ClearSteps();
  replies_.Clear();
  const size_t count = progress_ == Progress::kWantsTime ? 0 : plan_.one_at_a_time ? 1 : SIZE_MAX;
  for (uint32_t i = 0; i < std::min(count, plan_.starts.size()); ++i) {
    steps_.push_back({.slot = plan_.starts[i].slot, .access = plan_.access, .number = i});
  }
  PlanRound() ? node.Submit(*this) : listener.OnRoundEnd();
}

void Sweep::Run(const Step& step, PartitionKeyspace& keyspace, ByteBuffer& reply) {
  ReplyWriter page(reply, Protocol::kResp2);
  uint32_t& position = plan_.starts[step.number].position;
  position = ReadPage(keyspace, position, page);
}

void Sweep::Fail(const Step& step, const Failure& failure, ByteBuffer& reply) {
  ReplyWriter out(reply, Protocol::kResp2);
  if (failure.kind == Failure::Kind::kMoved && !plan_.redirects) {
    return out.Error("TRYAGAIN a partition changed hands during the command");
  }
  WriteFailure(step.slot, failure, out);
}

// The first failure is the reply, unless a later one says that a write may have happened.
void Sweep::CollectPages() {
  pages_.Clear();
  for (const Step& step : steps_) {
    const std::string_view page = replies_.view().substr(step.reply_begin, step.reply_bytes);
    if (!IsError(page)) {
      pages_.Append(page);
    } else if (OnFailure() && (error_.empty() || page.substr(1).starts_with(kUncertain))) {
      error_.Clear();
      error_.Append(page);
    }
  }
  unmerged_ = ReplyReader(pages_.view());
  const auto visited_end = plan_.starts.begin() + std::ssize(steps_);
  const auto at_end = [](const ScanCursor& cursor) { return cursor.position == 0; };
  plan_.starts.erase(std::remove_if(plan_.starts.begin(), visited_end, at_end), visited_end);
}

bool Sweep::FinishRound() {
  if (progress_ == Progress::kWantsPages) CollectPages();
  if (!error_.empty()) return true;
  progress_ = MergePages(unmerged_);
  return progress_ == Progress::kDone ||
         (progress_ == Progress::kWantsPages && plan_.starts.empty());
}

Sweep::Progress Sweep::Refuse(std::string_view error) {
  ReplyWriter(error_, Protocol::kResp2).Error(error);
  return Progress::kDone;
}

void Sweep::Reply(ReplyWriter& out) {
  error_.empty() ? WriteResult(out) : out.Encoded(error_.view());
}

uint32_t Sweep::ScanPage(PartitionKeyspace& keyspace, uint32_t position, size_t limit,
                         absl::FunctionRef<void(const Object&)> visit, Expired expired) const {
  size_t keys = 0;
  size_t bytes = 0;
  for (size_t ranges = 0; ranges < kPageKeys; ++ranges) {
    position = keyspace.Scan(plan_.databases, position, expired, ScanValues::kNo,
                             [&](const Object& object) {
                               ++keys;
                               bytes += object.key.size();
                               visit(object);
                             });
    if (position == 0 || keys >= std::min(limit, kPageKeys) || bytes >= kPageKeyBytes) break;
  }
  return position;
}

}  // namespace thermos::redis
