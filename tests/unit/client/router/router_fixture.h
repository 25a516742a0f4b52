// A router, with the test in the place of its owner and its servers.
#pragma once

#include <gmock/gmock.h>

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "client/router/router.h"
#include "common/kv/operation.h"
#include "tests/unit/common/kv/test_operations.h"

namespace thermos {

using std::chrono_literals::operator""ms;
using std::chrono_literals::operator""s;

class RouterTest : public testing::Test, private Clock {
 protected:
  using Outcome = std::shared_ptr<std::optional<v1::BatchResponse>>;

  // Two partitions: "b" and "f" are keys of the low one, "a" and "d" of the high one.
  static v1::SlotMap MapOf(uint64_t version, const std::string& low, const std::string& high,
                           const std::vector<std::string>& backups = {}) {
    v1::SlotMap map;
    map.set_cluster_id(7);
    map.set_version(version);
    map.add_servers()->set_address(low);
    map.add_servers()->set_address(high);
    for (const std::string& backup : backups) map.add_servers()->set_address(backup);
    for (uint32_t i = 0; i < 2; ++i) {
      v1::SlotMap::Partition& partition = *map.add_partitions();
      partition.set_first_slot(i * 8192);
      partition.set_last_slot(i * 8192 + 8191);
      partition.set_primary(i);
      for (size_t backup = 0; backup < backups.size(); ++backup) partition.add_backups(2 + backup);
    }
    return map;
  }

  static v1::Result Value(const std::string& value) {
    v1::Result result;
    result.mutable_get()->set_value(value);
    return result;
  }
  static v1::Result Applied() {
    v1::Result result;
    result.mutable_put()->set_applied(true);
    return result;
  }
  static v1::Result Moved(const std::string& to, uint64_t version) {
    v1::Result result = ErrorResult(v1::Error::MOVED, "moved");
    result.mutable_error()->set_moved_to(to);
    result.mutable_error()->set_map_version(version);
    return result;
  }

  // "pending", or each result's value, "ok" or error code.
  static std::string Show(const Outcome& outcome) {
    if (!*outcome) return "pending";
    std::string text;
    for (const v1::Result& result : (*outcome)->results()) {
      text += result.has_error() ? v1::Error::Code_Name(result.error().code())
              : result.has_get() ? result.get().value()
                                 : "ok";
      text += ' ';
    }
    return text.substr(0, text.size() - 1);
  }
  static std::string MessageOf(const Outcome& outcome) {
    return outcome->value().results(0).error().message();
  }

  RouterTest() {
    Restart({});
    Learn(MapOf(1, "s1", "s2"));
  }

  void Restart(const RouterOptions& options) {
    router_ = std::make_unique<Router>(options, static_cast<const Clock&>(*this));
    streams_.clear();
  }

  void Learn(const v1::SlotMap& map) {
    router_->OnMap(map);
    Act();
  }

  Outcome Submit(v1::BatchRequest batch, Duration timeout = 5s) {
    Outcome outcome = std::make_shared<std::optional<v1::BatchResponse>>();
    router_->Submit(std::move(batch), now_ + timeout, [outcome](v1::BatchResponse&& response) {
      EXPECT_FALSE(outcome->has_value());
      *outcome = std::move(response);
    });
    Act();
    return outcome;
  }
  Outcome Submit(const v1::Operation& operation, Duration timeout = 5s) {
    return Submit(op::Batch({operation}), timeout);
  }

  // What the router sends to `server`, which accepts a stream if need be: "a" for a read, "a=1" for
  // a write.
  std::string Take(const std::string& server) {
    if (!streams_.contains(server)) return "";
    Stream& stream = streams_[server];
    if (!std::exchange(stream.opened, true)) router_->OnOpened(stream.id);
    Act();
    if (!std::exchange(stream.woken, false)) return "";
    std::string text;
    router_->TakeBatch(stream.id, [&](const v1::BatchRequest& batch) {
      taken_ = batch;
      for (const v1::Operation& operation : batch.operations()) {
        text += (text.empty() ? "" : " ") + std::string(KeyOf(operation));
        if (operation.has_put()) text += "=" + operation.put().value().substr(0, 8);
      }
    });
    return text;
  }

  void Answer(const std::string& server, const std::vector<v1::Result>& results) {
    v1::BatchResponse response;
    response.mutable_results()->Add(results.begin(), results.end());
    router_->OnResponse(streams_.at(server).id, std::move(response));
    Act();
  }

  void Break(const std::string& server) {
    router_->OnClosed(streams_.extract(server).mapped().id, "connection lost");
    Act();
  }

  void Refuse(const std::string& server) {
    router_->OnRefused(streams_.extract(server).mapped().id, "unknown token");
    Act();
  }

  void Pass(Duration time) {
    for (const Instant end = now_ + time; now_ < end;) {
      now_ += Router::kTickInterval;
      if (!router_->idle()) router_->Tick();
      Act();
    }
  }

  void Act() {
    RouterActions actions = router_->TakeActions();
    for (const RouterActions::Open& open : actions.open) streams_[open.address] = {open.stream};
    std::erase_if(streams_, [&](const auto& entry) {
      return std::ranges::count(actions.close, entry.second.id) > 0;
    });
    for (auto& [address, stream] : streams_) {
      stream.woken |= std::ranges::count(actions.wake, stream.id) > 0;
    }
    for (FinishedCall& call : actions.finished) call.done(std::move(call.response));
  }

  struct Stream {
    StreamId id{};
    bool opened = false;
    bool woken = false;
  };

  std::unique_ptr<Router> router_;
  std::map<std::string, Stream> streams_;
  v1::BatchRequest taken_;  // The last.

 private:
  Instant Now() const override { return now_; }
  UnixMillis WallNow() const override { return 0; }

  Instant now_;
};

}  // namespace thermos
