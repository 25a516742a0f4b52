// A Redis client without a socket.
#pragma once

#include <algorithm>
#include <functional>
#include <string>
#include <string_view>
#include <utility>

#include "absl/strings/str_replace.h"
#include "common/map/cluster_map.h"
#include "common/redis/pipeline.h"

namespace thermos::redis {

// Three partitions on two servers: the first two on server 1, and the last on server 2. The keys
// b, c and a lie in them in that order.
inline ClusterMap TwoServerMap() {
  ClusterMap map{.cluster_id = ClusterId{7}, .version = 5};
  map.servers = {{.id = ServerId{1}, .name = "s1", .resp_address = "10.0.0.1:7411"},
                 {.id = ServerId{2}, .name = "s2", .resp_address = "[::2]:7411"}};
  for (const int primary : {1, 1, 2}) {
    map.groups.push_back(
        {.primaries = {{.server = static_cast<ServerId>(primary)}},
         .backups = {{.server = static_cast<ServerId>(3 - primary), .complete = true}}});
  }
  return map;
}

// Every connection fails.
inline net::Dialer DialNobody() {
  struct Failed final : net::Stream {
    Failed() { Fail(absl::NotFoundError("nobody listens")); }
    bool Read(ByteBuffer& /*input*/, size_t /*bytes*/) override { return false; }
    void EndWrites() override {}
    bool HasHungUp() const override { return true; }
    bool HasInput() const override { return false; }
    void Write(std::string_view& /*bytes*/) override {}
  };
  return [](const std::string& /*address*/) { return std::make_unique<Failed>(); };
}

class TestClient final : private RoundListener {
 public:
  // `end_turn` runs after each round has started.
  TestClient(
      Backend& backend, Port& port, std::function<void()> end_turn = [] {})
      : session_(port, "a:1", "b:2"),
        pipeline_(backend, port),
        charge_(port.memory(), port.clock()),
        end_turn_(std::move(end_turn)) {}

  // Sends lines as inline requests. Gives the replies so far, with a space for each CR LF.
  std::string operator()(std::string_view lines) {
    Feed(std::string(lines) + "\n");
    return Replies();
  }

  std::string Replies() {
    std::string text = absl::StrReplaceAll(Drain(), {{"\r\n", " "}});
    if (!text.empty()) text.pop_back();
    return text;
  }

  void Feed(std::string_view bytes) { pipeline_.input().Append(bytes); }

  // Runs rounds until there is nothing to do, or one does not end at once.
  std::string Drain() {
    std::string replies;
    while (in_round_ || pipeline_.Prepare(session_, *this)) {
      if (!std::exchange(in_round_, true)) pipeline_.StartRound(session_);
      end_turn_();
      if (!std::exchange(round_ended_, false)) break;
      in_round_ = false;
      const std::string_view round = pipeline_.FinishRound(session_);
      largest_round_ = std::max(largest_round_, round.size());
      replies += round;
      charge_.Set(0);
    }
    return replies;
  }

  void HangUp() { hung_up_ = true; }

  bool ended() const { return session_.ending; }
  size_t largest_round() const { return largest_round_; }

 private:
  void OnRoundEnd() override { round_ended_ = true; }
  bool Reserve(size_t bytes) override { return charge_.TryRaiseTo(bytes); }
  bool ClientHasGone() override { return hung_up_; }

  Session session_;
  Pipeline pipeline_;
  net::ClientCharge charge_;
  const std::function<void()> end_turn_;
  bool hung_up_ = false;
  bool in_round_ = false;
  bool round_ended_ = false;
  size_t largest_round_ = 0;
};

}  // namespace thermos::redis
