#include "common/redis/blocked_request.h"

#include <algorithm>
#include <chrono>
#include <utility>

namespace thermos::redis {
namespace {

constexpr std::string_view kBlockedStatus = "+BLOCKED\r\n";
constexpr size_t kWordsBeforeRequest = 2;

constexpr Duration kPauseAfterFailure = std::chrono::milliseconds(20);
// A longer one would overflow the clock.
constexpr std::chrono::milliseconds kLongestTimeout = std::chrono::years(100);
// What waiting for a key takes, here and at its primary.
constexpr size_t kBytesPerAwaitedKey = 512;

}  // namespace

void BeginBlockedReply(int64_t timeout_ms, size_t keys, ReplyWriter& out) {
  out.Array(2 + keys);
  out.Encoded(kBlockedStatus);
  out.Integer(timeout_ms);
}

void WriteAwaitedKey(std::string_view key, std::string_view condition, Args request,
                     ReplyWriter& out) {
  out.Array(kWordsBeforeRequest + request.size());
  out.Field(key, condition);
  for (const std::string_view word : request) out.Bulk(word);
}

// No command's own reply has a status in an array.
bool IsBlockedReply(std::string_view reply) {
  ReplyReader reader(reply);
  return reader.Next().type == ReplyToken::Type::kArray &&
         reader.rest().starts_with(kBlockedStatus);
}

BlockedRequest::BlockedRequest(Backend& backend, Session& session, std::string_view reply,
                               std::function<void()> on_ready)
    : backend_(backend),
      session_(session),
      reply_(reply),
      on_ready_(std::move(on_ready)),
      since_us_(session.port().NewWaitingSinceUs()) {
  ReplyReader reader(reply_);
  keys_.resize(reader.Next().number - 2);
  reader.Next();
  if (const std::chrono::milliseconds timeout(reader.Next().number); timeout.count() > 0) {
    timeout_ = backend.alarms().Set(std::min(timeout, kLongestTimeout), [this] {
      is_timed_out_ = true;
      on_ready_();
    });
  }
  for (size_t index = 0; index < keys_.size(); ++index) {
    keys_[index].words.resize(reader.Next().number);
    for (std::string_view& word : keys_[index].words) word = reader.Next().text;
    Await(index);
  }
}

BlockedRequest::~BlockedRequest() {
  for (const std::optional<net::Alarms::Id>& alarm : {timeout_, end_of_pause_}) {
    if (alarm) backend_.alarms().Cancel(*alarm);
  }
}

size_t BlockedRequest::held_bytes() const {
  return reply_.size() + keys_.size() * kBytesPerAwaitedKey;
}

// The old place in the waiting list is given up only once there is a new one. Otherwise the turn
// would pass to a client that came later.
void BlockedRequest::Await(size_t index) {
  AwaitedKey& key = keys_[index];
  key.wait = backend_.Await(
      {{key.words[0], session_.database()}, key.words[1], since_us_, session_.record.id},
      [this, index](WaitSignal signal) { OnSignal(index, signal); });
}

void BlockedRequest::OnSignal(size_t index, WaitSignal signal) {
  AwaitedKey& key = keys_[index];
  if (signal == WaitSignal::kListed) {
    if (!std::exchange(key.was_listed, true) && ++listed_ == keys_.size())
      session_.SetBlocked(true);
    return;
  }
  if (is_timed_out_) return;
  key.has_turn = signal == WaitSignal::kTurn;
  signalled_.push_back(index);
  on_ready_();
}

const Invocation* BlockedRequest::BeginAttempt() {
  if (signalled_.empty()) return nullptr;
  const AwaitedKey& key = keys_[attempted_.emplace(signalled_.front())];
  signalled_.pop_front();
  const Args args = Args(key.words).subspan(kWordsBeforeRequest);
  attempt_ = {.command = FindCommand(args[0]),
              .args = args,
              .database = session_.database(),
              .has_turn = key.has_turn};
  attempt_.origin = std::make_shared<const Origin>();
  attempt_.FindKeys();
  return &attempt_;
}

void BlockedRequest::EndAttempt(bool has_failed) {
  const std::optional<size_t> index = std::exchange(attempted_, std::nullopt);
  if (!index) return;
  if (!has_failed) return Await(*index);
  keys_[*index].wait.reset();
  paused_.push_back(*index);
  if (paused_.size() > 1) return;
  end_of_pause_ = backend_.alarms().Set(kPauseAfterFailure, [this] {
    for (const size_t paused : std::exchange(paused_, {})) Await(paused);
  });
}

}  // namespace thermos::redis
