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
#include "common/redis/errors.h"
#include "common/redis/codec.h"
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
                ResultBudget* budget, ReplyList& replies)
      : network_(network),
        random_(random),
        latencies_(latencies),
        replies_(replies),
        courier_(network, budget) {}

  bool Admit(const Invocation&, const Session&, ReplyWriter&) override { return true; }
  void Describe(const Invocation&, Session&, ReplyWriter& out) override { out.Error(kNotACluster); }
  std::unique_ptr<Watch> NewWatch() override { return std::make_unique<ProxyWatch>(); }
  bool full() const override { return orders_.size() >= kMaxBatchRequests; }

  void Add(const Invocation& invocation, const Session& session, ReplyId reply) override {
    const Command& command = *invocation.command;
    if (command.scope == Scope::kSweep) return AddSweep(invocation, reply);
    courier_.FollowAccumulating(session.has_accumulated);
    orders_.push_back({reply, courier_.size(), invocation});
    if (command.id == CommandId::kWatch) watch_ = static_cast<ProxyWatch*>(session.watch.get());
    // A borrowed connection may still carry the watch of whoever had it before.
    const bool unwatch = watch_ != nullptr && watch_->bytes == 0;
    ForEachPiece(invocation, [&](Slot slot, Args args) {
      courier_.Add(slot, Courier::EffectOf(command), unwatch ? 2 : 1, [&](ReplyWriter& out) {
        if (unwatch) out.Encoded(kUnwatch);
        out.Bulks(args);
      });
    });
  }

  // Becomes one transaction for each slot.
  void AddTransaction(std::span<const Invocation> commands, Watch* watch, const Session& session,
                      ReplyId reply) override {
    struct Part {
      ByteBuffer requests;
      size_t count = 0;
      Courier::Effect effect = Courier::Effect::kReads;
    };
    std::map<Slot, Part> parts;
    courier_.FollowAccumulating(session.has_accumulated);
    watch_ = static_cast<ProxyWatch*>(watch);
    if (watch != nullptr) parts.try_emplace(watch->slot);
    for (const Invocation& invocation : commands) {
      ForEachPiece(invocation, [&](Slot slot, Args args) {
        Part& part = parts[slot];
        ReplyWriter(part.requests, Protocol::kResp2).Bulks(args);
        ++part.count;
        part.effect = std::max(part.effect, Courier::EffectOf(*invocation.command));
      });
    }
    orders_.push_back({reply, courier_.size(), {}, commands});
    for (const auto& [slot, part] : parts) {
      courier_.Add(slot, part.effect, part.count + 2, [&part = part](ReplyWriter& out) {
        out.Encoded(kMulti);
        out.Encoded(part.requests.view());
        out.Encoded(kExec);
      });
    }
  }

  void StartRound(RoundListener& listener) override {
    round_began_ = network_.Now();
    if (walk_ != nullptr) walk_->Ask(courier_);
    courier_.Deliver(listener, watch_, wait_timeout_.value_or(Courier::kPatience));
  }

  std::optional<ReplyId> FinishRound() override {
    latencies_.Record(network_.Now() - round_began_);
    if (walk_ != nullptr) {
      replies_.Write(walk_reply_, [this](ReplyWriter& out) {
        if (walk_->Hear(courier_.reply(0), out)) walk_.reset();
      });
    }
    for (size_t i = 0; i < orders_.size(); ++i) {
      const ParcelId end = i + 1 < orders_.size() ? orders_[i + 1].first_parcel : courier_.size();
      replies_.Write(orders_[i].reply, [&](ReplyWriter& out) { Answer(orders_[i], end, out); });
    }
    orders_.clear();
    courier_.Clear();
    watch_ = nullptr;
    wait_timeout_.reset();
    return walk_ == nullptr ? std::nullopt : std::optional(walk_reply_);
  }

 private:
  // A client's request, which the parcels up to the next order's carry out.
  struct Order {
    ReplyId reply = 0;
    ParcelId first_parcel = 0;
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
      } else if (command.id == CommandId::kScan) {
        walk_ = StartScan(invocation, out);
      } else if (command.id == CommandId::kRandomKey) {
        walk_ = StartRandomKey(invocation, *map, random_);
      } else if (command.id == CommandId::kWait) {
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
    orders_.push_back({reply, courier_.size(), invocation});
    for (const Slot slot : FirstSlots(map)) {
      AskPartition(slot, *invocation.command, args, courier_);
    }
  }

  // A partition that has not confirmed a WAIT in time counts no backups.
  std::string_view ReplyTo(ParcelId id) const {
    const std::string_view reply = courier_.reply(id);
    return wait_timeout_ && reply.starts_with("-TRYAGAIN ") ? ":0\r\n" : reply;
  }

  void Answer(const Order& order, ParcelId end, ReplyWriter& out) {
    const bool is_transaction = order.invocation.command == nullptr;
    if (watch_ != nullptr && watch_->bytes > 0 && courier_.refused(order.first_parcel)) {
      // Nobody knows any more whether the keys have changed, so they count as changed.
      watch_->upstream.reset();
      return is_transaction ? out.NullArray() : out.Ok();
    }
    if (end - order.first_parcel == 1) return Relay(ReplyTo(order.first_parcel), out);
    if (is_transaction) return AnswerTransaction(order, end, out);
    std::vector<std::string_view> pieces;
    for (ParcelId id = order.first_parcel; id < end; ++id) pieces.push_back(ReplyTo(id));
    WriteMerged(order.invocation, pieces, out);
  }

  // The error of a slot whose transaction failed stands for each command in it.
  void AnswerTransaction(const Order& order, ParcelId end, ReplyWriter& out) {
    std::map<Slot, std::pair<std::string_view, ReplyReader>> parts;
    for (ParcelId id = order.first_parcel; id < end; ++id) {
      ReplyReader elements(courier_.reply(id));
      elements.Next();
      parts.try_emplace(courier_.slot(id), courier_.reply(id), elements);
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
  Courier courier_;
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
               ResultBudget* budget)
      : network_(std::move(network)),
        random_(network_->Now().time_since_epoch().count()),
        latencies_(latencies),
        budget_(budget) {}

  std::unique_ptr<Batch> NewBatch(ReplyList& replies) override {
    return std::make_unique<ProxyBatch>(*network_, random_, latencies_, budget_, replies);
  }

 private:
  const std::unique_ptr<Network> network_;
  std::minstd_rand random_;
  metrics::Latencies& latencies_;
  ResultBudget* const budget_;
};

}  // namespace

std::unique_ptr<Backend> NewProxyBackend(std::unique_ptr<Network> network,
                                         metrics::Latencies& latencies, ResultBudget* budget) {
  return std::make_unique<ProxyBackend>(std::move(network), latencies, budget);
}

}  // namespace thermos::redis
