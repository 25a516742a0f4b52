#include "common/rpc/subscribe_call.h"

#include <algorithm>
#include <optional>
#include <string>
#include <vector>

#include "common/redis/pubsub/subscriptions.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rpc {
namespace {

class SubscribeCall final : public Call {
 public:
  SubscribeCall(redis::Broker& broker, net::ClientMemory& memory)
      : Call(Limits()), broker_(broker), memory_(memory), charge_(memory, SystemClock()) {}

 private:
  void OnOpened() override { SendHeaders(); }

  void OnMessage(ByteBuffer& message) override {
    PauseReading();
    v1::SubscribeRequest request;
    if (!Parse(message, request)) return;
    std::vector<Topic> topics;
    for (const auto& [kind, names] : {std::pair(Topic::Kind::kChannel, &request.channels()),
                                      {Topic::Kind::kPattern, &request.patterns()},
                                      {Topic::Kind::kShardChannel, &request.shard_channels()}}) {
      for (const std::string& name : *names) topics.push_back({kind, name});
    }
    held_.emplace(broker_, [this](const redis::Delivery& delivery) { Deliver(delivery); });
    const std::string excess = topics.empty()
                                   ? "the request names no channel or pattern"
                                   : held_->CheckLimits(topics, memory_.largest_bytes() / 2);
    if (!excess.empty()) return End(absl::InvalidArgumentError(excess));
    for (const Topic& topic : topics) held_->Add(topic);
    Account();
    broker_.links().AskAll({"PING"}, redis::ServerLinks::kPatience,
                           [this, self = weak_from_this()](std::span<const std::string> replies) {
                             if (!self.expired()) Confirm(replies);
                           });
  }

  void OnReadsDone() override {
    if (!held_) End(absl::InvalidArgumentError("the call has no request"));
  }
  void OnSent() override { Account(); }
  void OnClosed(const absl::Status& /*status*/) override { held_.reset(); }

  void Confirm(std::span<const std::string> replies) {
    for (const std::string& reply : replies) {
      if (!resp::IsError(reply)) continue;
      return End(absl::UnavailableError(std::string(resp::ReplyReader(reply).Next().text)));
    }
    v1::SubscribeResponse first;
    first.set_subscribed(true);
    Send(first);
    is_confirmed_ = true;
    for (const v1::SubscribeResponse& each : std::exchange(early_, {})) Send(each);
    early_bytes_ = 0;
  }

  void Deliver(const redis::Delivery& delivery) {
    if (has_ended_) return;
    const size_t unread = unsent_bytes() + early_bytes_;
    if (unread > redis::kMaxUnreadMessageBytes ||
        (unread > net::ClientMemory::kLittleBytes &&
         !charge_.TryRaiseTo(unread + delivery.payload.size()))) {
      has_ended_ = true;
      return Cancel();  // A status would wait behind all that is unread.
    }
    v1::SubscribeResponse response;
    response.mutable_channel()->assign(delivery.channel);
    response.mutable_payload()->assign(delivery.payload);
    response.mutable_pattern()->assign(delivery.pattern);
    if (is_confirmed_) {
      Send(response);
    } else {
      early_bytes_ += early_.emplace_back(std::move(response)).SpaceUsedLong();
    }
    Account();
  }

  void End(absl::Status status) {
    has_ended_ = true;
    Finish(std::move(status));
  }

  void Account() { charge_.Set(unsent_bytes() + early_bytes_ + (held_ ? held_->held_bytes() : 0)); }

  redis::Broker& broker_;
  net::ClientMemory& memory_;
  net::ClientCharge charge_;
  std::optional<redis::Subscriptions> held_;
  std::vector<v1::SubscribeResponse> early_;  // Those that have come before the confirmation.
  size_t early_bytes_ = 0;
  bool is_confirmed_ = false;
  bool has_ended_ = false;
};

}  // namespace

std::shared_ptr<Call> NewSubscribeCall(redis::Broker& broker, net::ClientMemory& memory) {
  return std::make_shared<SubscribeCall>(broker, memory);
}

}  // namespace thermos::rpc
