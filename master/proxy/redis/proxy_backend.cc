#include "master/proxy/redis/proxy_backend.h"

#include <algorithm>
#include <chrono>
#include <map>
#include <optional>
#include <random>
#include <string>
#include <utility>
#include <vector>

#include "common/redis/arguments.h"
#include "common/redis/codec.h"
#include "common/redis/errors.h"
#include "master/proxy/redis/forwarder.h"
#include "master/proxy/redis/split.h"
#include "master/proxy/redis/walk.h"

namespace thermos::redis {
namespace {

// A batch's replies have to be held until all have come, within kMaxReplyBytes. So a pipeline of
// any length can fetch values of a megabyte.
constexpr size_t kMaxBatchRequests = 128;

constexpr std::string_view kNotACluster = "ERR This instance has cluster support disabled";
constexpr std::string_view kMulti = "*1\r\n$5\r\nMULTI\r\n";
constexpr std::string_view kExec = "*1\r\n$4\r\nEXEC\r\n";
constexpr std::string_view kUnwatch = "*1\r\n$7\r\nUNWATCH\r\n";

// A server waits for one partition after another, so each gets only its share of a WAIT's timeout.
std::chrono::milliseconds ShareOf(Duration timeout, const ClusterMap& map) {
  std::map<ServerId, int> partitions;
  int most = 1;
  for (const Group& group : map.groups) {
    for (const PrimaryRole& role : group.primaries)
      most = std::max(most, ++partitions[role.server]);
  }
  // Not 0, which would mean no limit.
  return std::chrono::ceil<std::chrono::milliseconds>(std::max(timeout / most, Duration(1)));
}

class ProxyBatch final : public Batch {
 public:
  ProxyBatch(Network& network, std::minstd_rand& random, metrics::Latencies& latencies,
             const net::ClientMemory& memory, ReplyList& replies)
      : network_(network),
        random_(random),
        latencies_(latencies),
        replies_(replies),
        forwarder_(network, memory, replies.max_reply_bytes()) {}

  bool Admit(const Invocation&, const Session&, ReplyWriter&) override { return true; }
  void Describe(const Invocation&, Session&, ReplyWriter& out) override { out.Error(kNotACluster); }
  std::unique_ptr<Watch> NewWatch() override { return std::make_unique<ProxyWatch>(); }
  size_t held_bytes() const override { return forwarder_.held_bytes(); }
  bool full() const override { return orders_.size() >= kMaxBatchRequests; }

  void Add(const Invocation& invocation, Session& session, ReplyId reply) override {
    const Command& command = *invocation.command;
    if (command.scope == Scope::kSweep) return AddSweep(invocation, reply);
    forwarder_.FollowAccumulating(session.has_accumulated);
    orders_.push_back({reply, forwarder_.size(), invocation});
    if (command.scope == Scope::kControl) watch_ = static_cast<ProxyWatch*>(session.watch.get());
    // A borrowed connection may still carry the watch of whoever had it before.
    const bool unwatch = watch_ != nullptr && watch_->bytes == 0;
    ForEachPiece(invocation, [&](Slot slot, Args args) {
      forwarder_.Add(slot, Forwarder::EffectOf(command), unwatch ? 2 : 1, [&](ReplyWriter& out) {
        if (unwatch) out.Encoded(kUnwatch);
        out.Bulks(args);
      });
    });
  }

  // Becomes one transaction for each slot.
  void AddTransaction(std::span<const Invocation> commands, Watch* watch, Session& session,
                      ReplyId reply) override {
    struct Part {
      ByteBuffer requests;
      size_t count = 0;
      Forwarder::Effect effect = Forwarder::Effect::kReads;
    };
    std::map<Slot, Part> parts;
    forwarder_.FollowAccumulating(session.has_accumulated);
    watch_ = static_cast<ProxyWatch*>(watch);
    if (watch != nullptr) parts.try_emplace(watch->slot);
    for (const Invocation& invocation : commands) {
      ForEachPiece(invocation, [&](Slot slot, Args args) {
        Part& part = parts[slot];
        ReplyWriter(part.requests, Protocol::kResp2).Bulks(args);
        ++part.count;
        part.effect = std::max(part.effect, Forwarder::EffectOf(*invocation.command));
      });
    }
    orders_.push_back({reply, forwarder_.size(), {}, commands});
    for (const auto& [slot, part] : parts) {
      forwarder_.Add(slot, part.effect, part.count + 2, [&part = part](ReplyWriter& out) {
        out.Encoded(kMulti);
        out.Encoded(part.requests.view());
        out.Encoded(kExec);
      });
    }
  }

  void StartRound(RoundListener& listener) override {
    round_began_ = network_.Now();
    if (walk_ != nullptr) walk_->Ask(forwarder_);
    forwarder_.Deliver(listener, watch_, wait_timeout_.value_or(Forwarder::kPatience));
  }

  std::optional<ReplyId> FinishRound() override {
    latencies_.Record(network_.Now() - round_began_);
    if (walk_ != nullptr) {
      replies_.Write(walk_reply_, [this](ReplyWriter& out) {
        if (walk_->Hear(forwarder_.reply(0), out)) walk_.reset();
      });
    }
    for (size_t i = 0; i < orders_.size(); ++i) {
      const PieceId end = i + 1 < orders_.size() ? orders_[i + 1].first_piece : forwarder_.size();
      replies_.Write(orders_[i].reply, [&](ReplyWriter& out) { Answer(orders_[i], end, out); });
    }
    orders_.clear();
    forwarder_.Clear();
    watch_ = nullptr;
    wait_timeout_.reset();
    return walk_ == nullptr ? std::nullopt : std::optional(walk_reply_);
  }

 private:
  // A client's request, which the pieces up to the next order's carry out.
  struct Order {
    ReplyId reply = 0;
    PieceId first_piece = 0;
    Invocation invocation;  // Without a command, it is a transaction.
    std::span<const Invocation> transaction;
  };

  void AddSweep(const Invocation& invocation, ReplyId reply) {
    const Command& command = *invocation.command;
    const std::shared_ptr<const ClusterMap> map = network_.map();
    walk_reply_ = reply;
    replies_.Write(reply, [&](ReplyWriter& out) {
      if (command.first_word() == "cluster") {
        out.Error(kNotACluster);
      } else if (map == nullptr) {
        out.Error(kNotFormed);
      } else if (command.name == "scan") {
        walk_ = StartScan(invocation, out);
      } else if (command.name == "randomkey") {
        walk_ = StartRandomKey(invocation, *map, random_);
      } else if (command.name == "wait") {
        wait_timeout_ = ReadWaitRequest(invocation.args, out);
        if (!wait_timeout_) return;
        const std::string millis = std::to_string(ShareOf(*wait_timeout_, *map).count());
        AskEveryPartition(invocation, {{"WAIT", invocation.args[1], millis}}, *map, reply);
      } else {
        AskEveryPartition(invocation, invocation.args, *map, reply);
      }
    });
  }

  void AskEveryPartition(const Invocation& invocation, Args args, const ClusterMap& map,
                         ReplyId reply) {
    orders_.push_back({reply, forwarder_.size(), invocation});
    for (const Slot slot : FirstSlots(map)) {
      AskPartition(slot, *invocation.command, args, forwarder_);
    }
  }

  // A partition that has not confirmed a WAIT in time counts no backups.
  std::string_view ReplyTo(PieceId id) const {
    const std::string_view reply = forwarder_.reply(id);
    return wait_timeout_ && reply.starts_with("-TRYAGAIN ") ? ":0\r\n" : reply;
  }

  void Answer(const Order& order, PieceId end, ReplyWriter& out) {
    const bool is_transaction = order.invocation.command == nullptr;
    if (watch_ != nullptr && watch_->bytes > 0 && forwarder_.refused(order.first_piece)) {
      // Nobody knows any more whether the keys have changed, so they count as changed.
      watch_->upstream.reset();
      return is_transaction ? out.NullArray() : out.Ok();
    }
    if (end - order.first_piece == 1) return Relay(ReplyTo(order.first_piece), out);
    if (is_transaction) return AnswerTransaction(order, end, out);
    std::vector<std::string_view> pieces;
    for (PieceId id = order.first_piece; id < end; ++id) pieces.push_back(ReplyTo(id));
    WriteMerged(order.invocation, pieces, out);
  }

  // The error of a slot whose transaction failed stands for each command in it.
  void AnswerTransaction(const Order& order, PieceId end, ReplyWriter& out) {
    std::map<Slot, std::pair<std::string_view, ReplyReader>> parts;
    for (PieceId id = order.first_piece; id < end; ++id) {
      ReplyReader elements(forwarder_.reply(id));
      elements.Next();
      parts.try_emplace(forwarder_.slot(id), forwarder_.reply(id), elements);
    }
    out.Array(order.transaction.size());
    std::vector<std::string_view> pieces;
    for (const Invocation& invocation : order.transaction) {
      pieces.clear();
      ForEachPiece(invocation, [&](Slot slot, Args) {
        auto& [whole, elements] = parts.at(slot);
        pieces.push_back(IsError(whole) ? whole : elements.NextWhole());
      });
      WriteMerged(invocation, pieces, out);
    }
  }

  Network& network_;
  std::minstd_rand& random_;
  metrics::Latencies& latencies_;
  ReplyList& replies_;
  Forwarder forwarder_;
  Instant round_began_;
  std::vector<Order> orders_;
  ProxyWatch* watch_ = nullptr;
  std::optional<Duration> wait_timeout_;  // Set for a WAIT, which has a batch to itself.
  std::unique_ptr<Walk> walk_;
  ReplyId walk_reply_ = 0;
};

class ProxyBackend final : public Backend {
 public:
  ProxyBackend(std::unique_ptr<Network> network, metrics::Latencies& latencies,
               const net::ClientMemory& memory)
      : network_(std::move(network)),
        random_(network_->Now().time_since_epoch().count()),
        latencies_(latencies),
        memory_(memory) {}

  const ClusterMap* map() override { return (map_ = network_->map()).get(); }
  std::unique_ptr<Batch> NewBatch(ReplyList& replies) override {
    return std::make_unique<ProxyBatch>(*network_, random_, latencies_, memory_, replies);
  }

 private:
  const std::unique_ptr<Network> network_;
  std::shared_ptr<const ClusterMap> map_;
  std::minstd_rand random_;
  metrics::Latencies& latencies_;
  const net::ClientMemory& memory_;
};

}  // namespace

std::unique_ptr<Backend> NewProxyBackend(std::unique_ptr<Network> network,
                                         metrics::Latencies& latencies,
                                         const net::ClientMemory& memory) {
  return std::make_unique<ProxyBackend>(std::move(network), latencies, memory);
}

}  // namespace thermos::redis
