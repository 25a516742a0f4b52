// A Redis client for scenarios, over the simulated network.
#pragma once

#include <algorithm>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "cacheserver/transaction/step_outbox.h"
#include "tests/sim/cluster/redis_connection.h"
#include "tests/sim/scenarios/scenario.h"
#include "thermos/internal/peer.pb.h"

namespace thermos {

class RedisUser {
 public:
  RedisUser(SimCluster& cluster, const Process& server)
      : cluster_(cluster),
        connection_(std::make_unique<SimRedisConnection>(
            cluster.network(), cluster.redis_client(SimRedisClient::Mode::kDirect).loop(),
            cluster.network().RedisPortAt(AddressOf(server)))) {}
  explicit RedisUser(SimCluster& cluster) : RedisUser(cluster, cluster.master()) {}

  // Sends a pipeline, in which semicolons separate the commands.
  RedisUser& Send(const std::string& pipeline) {
    std::vector<Words> requests;
    for (const auto command : absl::StrSplit(pipeline, "; ")) {
      requests.push_back(absl::StrSplit(command, ' '));
    }
    return Send(requests);
  }
  RedisUser& Send(const std::vector<Words>& requests) {
    reply_->reset();
    connection_->Send(requests, SimCluster::kPatience / 2,
                      [reply = reply_, count = requests.size()](auto replies) {
                        *reply = replies.size() == count ? replies.back() : "-UNCERTAIN broken\r\n";
                      });
    return *this;
  }
  bool is_answered() const { return reply_->has_value(); }
  // The pipeline's last reply, with spaces for CR LF.
  std::string Await() {
    cluster_.RunUntil("a Redis client is answered", [this] { return is_answered(); });
    const std::string text = absl::StrReplaceAll(**reply_, {{"\r\n", " "}});
    return text.substr(0, text.size() - 1);
  }
  std::string operator()(const std::string& pipeline) { return Send(pipeline).Await(); }

  // The script names these keys.
  std::string Eval(const std::string& script, const Words& keys = {}) {
    Words words = {"EVAL", script, absl::StrCat(keys.size())};
    words.insert(words.end(), keys.begin(), keys.end());
    return Send(std::vector<Words>{words}).Await();
  }

  // The payloads of its messages gather in what it returns.
  std::shared_ptr<Words> Subscribe(const std::string& channel) {
    const auto heard = std::make_shared<Words>();
    connection_->on_message = [heard](std::string_view payload) { heard->emplace_back(payload); };
    EXPECT_EQ((*this)("SUBSCRIBE " + channel).front(), '*');
    return heard;
  }

  // Likewise the commands that MONITOR shows, without their times and clients.
  std::shared_ptr<Words> Monitor() {
    const auto seen = std::make_shared<Words>();
    connection_->on_line = [seen](std::string_view line) {
      seen->push_back(absl::StrReplaceAll(std::string(line.substr(line.find('"'))), {{"\"", ""}}));
    };
    EXPECT_EQ((*this)("MONITOR"), "+OK");
    return seen;
  }

  // On a cacheserver's port, it then has a master's rights, outside the order that the master
  // keeps.
  void ActAsMaster() {
    EXPECT_EQ((*this)(absl::StrCat("CLUSTER PROXY ", Raw(cluster_.map().cluster_id))), "+OK");
  }

 private:
  static std::string AddressOf(const Process& process) {
    const auto* const server = dynamic_cast<const SimServer*>(&process);
    return server != nullptr ? server->info().resp_address : process.name();
  }

  SimCluster& cluster_;
  std::unique_ptr<SimRedisConnection> connection_;
  std::shared_ptr<std::optional<std::string>> reply_ =
      std::make_shared<std::optional<std::string>>();
};

// Until Heal, no message of this kind passes between two servers.
inline void LoseStepMessages(SimCluster& cluster, StepMessage::Kind kind) {
  cluster.network().intercept = [kind](internal::PeerMessage& message) {
    if (!message.has_steps()) return true;
    internal::StepTraffic traffic = StepsOf(message);
    auto& steps = *traffic.mutable_messages();
    const auto is_lost = [kind](const StepMessage& step) { return step.kind() == kind; };
    steps.erase(std::remove_if(steps.begin(), steps.end(), is_lost), steps.end());
    message.set_steps(traffic.SerializeAsString());
    return true;
  };
}

inline size_t IntentsAt(SimCluster& cluster, const std::string& key) {
  Primary* const primary = cluster.PrimaryOf(key).FindPrimary(cluster.PartitionOf(key));
  return primary == nullptr ? 0 : primary->step_records().intents().size();
}

}  // namespace thermos
