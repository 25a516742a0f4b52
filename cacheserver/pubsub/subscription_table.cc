#include "cacheserver/pubsub/subscription_table.h"

#include <glog/logging.h>

#include <algorithm>
#include <utility>

#include "common/base/resend.h"
#include "common/redis/pubsub/subscriptions.h"
#include "common/redis/syntax/glob.h"
#include "common/resp/reply_writer.h"

namespace thermos {
namespace {

// An audience lags when it has this much unsent. That is far below what a connection may leave
// unread.
constexpr size_t kLaggingBytes = 4 * kMiB;

}  // namespace

Audience::Audience(SubscriptionTable& table, ServerId server, net::Scheduler& scheduler,
                   std::function<void(std::string_view)> send,
                   const std::atomic<size_t>& unsent_bytes)
    : table_(table),
      server_(server),
      scheduler_(scheduler),
      send_(std::move(send)),
      unsent_bytes_(unsent_bytes) {
  const std::lock_guard lock(table_.mutex_);
  table_.audiences_[id_ = ++table_.last_id_] = this;
}

Audience::~Audience() {
  while (!topics_.empty()) SetSubscribers(Topic(*topics_.begin()), 0);
  const std::lock_guard lock(table_.mutex_);
  table_.audiences_.erase(id_);
}

void Audience::SetSubscribers(const Topic& topic, size_t count) {
  const std::lock_guard lock(table_.mutex_);
  auto& topics = table_.topics_[Raw(topic.kind)];
  if (count > 0) {
    if (topics_.insert(topic).second) table_.bytes_ += topic.held_bytes();
    topics[topic.name][id_] = count;
  } else if (topics_.erase(topic) > 0) {
    table_.bytes_ -= topic.held_bytes();
    const auto found = topics.find(topic.name);
    found->second.erase(id_);
    if (found->second.empty()) topics.erase(found);
  }
}

void Audience::SendPending() {
  std::unique_lock lock(table_.mutex_);
  const ByteBuffer pushes = std::exchange(pending_, {});
  lock.unlock();
  send_(pushes.view());
}

size_t SubscriptionTable::CountSubscribers(Topic::Kind kind, std::string_view name,
                                           absl::FunctionRef<bool(ServerId)> counts) const {
  const std::lock_guard lock(mutex_);
  const auto found = topics_[Raw(kind)].find(name);
  if (found == topics_[Raw(kind)].end()) return 0;
  size_t sum = 0;
  for (const auto& [id, count] : found->second)
    sum += counts(audiences_.at(id)->server_) ? count : 0;
  return sum;
}

size_t SubscriptionTable::CountTopics(Topic::Kind kind) const {
  const std::lock_guard lock(mutex_);
  return topics_[Raw(kind)].size();
}

void SubscriptionTable::VisitTopics(Topic::Kind kind,
                                    absl::FunctionRef<bool(std::string_view)> visit) const {
  const std::lock_guard lock(mutex_);
  for (const auto& [name, counts] : topics_[Raw(kind)]) {
    if (!visit(name)) return;
  }
}

bool SubscriptionTable::VisitMatches(Topic::Kind kind, std::string_view channel, int64_t& budget,
                                     absl::FunctionRef<void(const Counts&)> visit) const {
  const auto& named = topics_[Raw(kind)];
  if (const auto found = named.find(channel); found != named.end()) visit(found->second);
  return kind == Topic::Kind::kShardChannel ||
         redis::VisitMatchingPatterns(
             topics_[Raw(Topic::Kind::kPattern)], channel, budget,
             [visit](std::string_view /*pattern*/, const Counts& counts) { visit(counts); });
}

std::optional<size_t> SubscriptionTable::CountReceivers(Topic::Kind kind, std::string_view channel,
                                                        int64_t& budget) const {
  if (empty()) return 0;
  const std::lock_guard lock(mutex_);
  size_t receivers = 0;
  const bool is_whole = VisitMatches(kind, channel, budget, [&receivers](const Counts& counts) {
    for (const auto& [id, count] : counts) receivers += count;
  });
  return is_whole ? std::optional(receivers) : std::nullopt;
}

bool SubscriptionTable::IsKnownInMap(uint64_t version) const {
  const std::lock_guard lock(mutex_);
  return std::ranges::all_of(audiences_, [version](const auto& each) {
    return each.second->topics_.empty() || each.second->known_in_map_ >= version;
  });
}

void SubscriptionTable::Deliver(const Message& message, PartitionId partition, Epoch epoch) {
  const std::lock_guard lock(mutex_);
  const uint64_t number = ++last_id_;
  const auto push = [&](const Counts& counts) {
    for (const auto& [id, count] : counts) {
      Audience& audience = *audiences_.at(id);
      // The pending bytes are limited here, because a loop that hangs neither sends them nor closes
      // its connection.
      if (std::exchange(audience.last_message_, number) == number ||
          audience.pending_.size() > 2 * redis::kMaxUnreadMessageBytes) {
        continue;
      }
      if (audience.pending_.empty()) {
        audience.scheduler_.Post([weak = audience.weak_from_this()] {
          if (const std::shared_ptr<Audience> alive = weak.lock()) alive->SendPending();
        });
      }
      resp::ReplyWriter out(audience.pending_, resp::Protocol::kResp3);
      out.Push(5);
      out.Integer(Raw(partition));
      out.Integer(Raw(epoch));
      out.Integer(Raw(message.kind));
      out.Field(message.channel, message.payload);
    }
  };
  int64_t budget = redis::kMaxMatchingSteps;
  if (!VisitMatches(message.kind, message.channel, budget, push)) {
    LOG_EVERY_T(WARNING, 10) << "some patterns have missed a message: its channel, of "
                             << message.channel.size() << " bytes, takes too long to match";
  }
}

bool SubscriptionTable::IsCongested(Instant now) {
  const std::lock_guard lock(mutex_);
  bool is_congested = false;
  for (const auto& [id, audience] : audiences_) {
    std::optional<Instant>& since = audience->behind_since_;
    if (audience->pending_.size() + audience->unsent_bytes_ < kLaggingBytes) {
      since.reset();
    } else {
      since = since.value_or(now);
      is_congested |= now - *since < kSilenceLimit;
    }
  }
  return is_congested;
}

}  // namespace thermos
