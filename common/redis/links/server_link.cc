#include "common/redis/links/server_link.h"

#include <glog/logging.h>

#include <chrono>
#include <utility>

#include "common/base/quote.h"
#include "common/security/identity.h"

namespace thermos::redis {
namespace {

constexpr Duration kQuietBeforePing = std::chrono::seconds(1);
constexpr Duration kTimeToGreet = std::chrono::seconds(2);
constexpr Duration kLongestQuiet = std::chrono::seconds(10);

}  // namespace

ServerLink::ServerLink(const Clock& clock, std::unique_ptr<net::Stream> stream, ClusterId cluster,
                       net::Task on_open, OnReply on_push)
    : clock_(clock),
      client_(std::in_place, std::move(stream)),
      on_open_(std::move(on_open)),
      on_push_(std::move(on_push)) {
  client_->stream().set_handler([this] { TakeReplies(); });
  greetings_ = QueueLogin() ? 2 : 1;
  client_->Queue({{"CLUSTER", "PROXY", std::to_string(Raw(cluster))}});
  client_->Flush();
}

bool ServerLink::QueueLogin() {
  const auto& token = security::ThisServer().identity.token;
  if (token == nullptr || std::exchange(shown_token_, token()) == shown_token_) return false;
  client_->Queue({{"AUTH", "default", shown_token_}});
  return true;
}

void ServerLink::Send(Args request, OnReply on_reply) {
  if (!is_open()) return;
  if (client_->requests().empty() && QueueLogin()) awaited_.emplace_back();
  client_->Queue(request);
  awaited_.push_back(std::move(on_reply));
}

void ServerLink::Flush() {
  if (is_open()) client_->Flush();
}

void ServerLink::Tick() {
  const Duration quiet = clock_.Now() - heard_at_;
  if (is_broken() || !client_->stream().failure().ok() ||
      quiet > (is_open() ? kLongestQuiet : kTimeToGreet)) {
    return client_.reset();
  }
  if (quiet > kQuietBeforePing && awaited_.empty()) Send({{"PING"}});
  Flush();
}

void ServerLink::TakeReplies() {
  if (client_->stream().readable()) heard_at_ = clock_.Now();
  while (const std::optional<std::string_view> reply = client_->NextReply()) {
    if (!Take(*reply)) return client_.reset();
  }
  if (!client_->failure().ok()) client_.reset();
}

// False if the link is of no more use.
bool ServerLink::Take(std::string_view reply) {
  if (!is_open() && reply != "+OK\r\n") {
    LOG_EVERY_T(WARNING, 60) << "a cacheserver refuses this process's link to its Redis port: "
                             << Quote(reply);
    return false;
  }
  if (!is_open()) {
    if (--greetings_ == 0) on_open_();
  } else if (reply.starts_with('>')) {
    on_push_(reply);
  } else if (awaited_.empty()) {
    return false;
  } else {
    const OnReply on_reply = std::move(awaited_.front());
    awaited_.pop_front();
    const std::string refusal = on_reply ? std::exchange(refusal_, "") : "";
    if (on_reply) on_reply(refusal.empty() ? reply : refusal);
    if (!on_reply && IsError(reply)) refusal_ = reply;
  }
  return true;
}

}  // namespace thermos::redis
