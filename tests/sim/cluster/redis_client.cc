#include "tests/sim/cluster/redis_client.h"

#include <glog/logging.h>

#include <algorithm>
#include <deque>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/kv/operation.h"
#include "common/resp/reply_reader.h"
#include "tests/sim/cluster/master.h"
#include "tests/sim/cluster/redis_connection.h"
#include "tests/sim/cluster/server.h"

namespace thermos {
namespace {

using resp::ReplyToken;

struct RedisCall {
  v1::BatchRequest batch;
  v1::BatchResponse response;
  int unanswered = 0;
  std::function<void(v1::BatchResponse&&)> done;
};

bool NeedsWatch(const v1::Operation& operation) {
  return operation.put().condition() == v1::PutRequest::IF_EQUAL;
}

Words CommandFor(const v1::Operation& operation) {
  const std::string key(KeyOf(operation));
  if (operation.has_get()) return {"GET", key};
  if (operation.has_delete_()) return {"DEL", key};
  if (operation.has_increment())
    return {"INCRBY", key, absl::StrCat(operation.increment().delta())};
  if (const uint64_t ttl_ms = operation.expire().ttl_ms(); operation.has_expire()) {
    return ttl_ms == 0 ? Words{"GETEX", key, "PERSIST"}
                       : Words{"GETEX", key, "PX", absl::StrCat(ttl_ms)};
  }
  const v1::PutRequest& put = operation.put();
  Words words = {"SET", key, put.value()};
  if (put.ttl_ms() > 0) words.insert(words.end(), {"PX", absl::StrCat(put.ttl_ms())});
  if (put.condition() == v1::PutRequest::IF_ABSENT) words.emplace_back("NX");
  if (put.condition() == v1::PutRequest::IF_PRESENT) words.emplace_back("XX");
  return words;
}

// Any error but UNCERTAIN promises that nothing happened.
v1::Result ResultOfError(std::string_view text) {
  const std::string_view code = text.substr(0, text.find(' '));
  CHECK(code != "ERR" && code != "CROSSSLOT") << text;
  return ErrorResult(code == "UNCERTAIN" ? v1::Error::OUTCOME_UNKNOWN
                     : code == "OOM"     ? v1::Error::OUT_OF_MEMORY
                                         : v1::Error::TRY_LATER,
                     text);
}

v1::Result ResultOfReply(const v1::Operation& operation, const ReplyToken& reply) {
  if (reply.type == ReplyToken::Type::kError) return ResultOfError(reply.text);
  const bool is_null = reply.type == ReplyToken::Type::kNull;
  v1::Result result;
  if (operation.has_get()) {
    result.mutable_get()->set_found(!is_null);
    result.mutable_get()->set_value(std::string(reply.text));
  }
  if (operation.has_delete_()) result.mutable_delete_()->set_found(reply.number > 0);
  if (operation.has_increment()) result.mutable_increment()->set_value(reply.number);
  if (operation.has_expire()) result.mutable_expire()->set_found(!is_null);
  if (operation.has_put()) result.mutable_put()->set_applied(!is_null);
  return result;
}

}  // namespace

// Some operations of a call, on one connection.
class SimRedisClient::Conversation {
 public:
  Conversation(SimRedisClient& owner, Place place, std::shared_ptr<RedisCall> call)
      : owner_(owner),
        place_(std::move(place)),
        call_(std::move(call)),
        client_(owner.Connect(place_)),
        timer_(owner.loop_, [this] { GiveUp("no answer in time"); }) {}

  void Start(const std::vector<int>& indexes, Duration timeout) {
    for (const int index : indexes) {
      const v1::Operation& operation = call_->batch.operations(index);
      NeedsWatch(operation) ? SendWatch(index) : Send(index, owner_.world().random().OneIn(8));
    }
    timer_.RingWithin(timeout);
    client_->stream().set_handler([this] { TakeReplies(); });
    client_->Flush();
  }

 private:
  struct Awaited {
    int index = 0;
    bool may_write = false;
    std::function<void(std::string_view)> on_reply;  // Null for one that does not matter.
  };

  void Queue(const Words& words, Awaited awaited) {
    client_->Queue(std::vector<std::string_view>(words.begin(), words.end()));
    awaited_.push_back(std::move(awaited));
  }

  void Send(int index, bool in_transaction) {
    const v1::Operation& operation = call_->batch.operations(index);
    const auto on_reply = [this, index, in_transaction, &operation](std::string_view reply) {
      resp::ReplyReader reader(reply);
      ReplyToken token = reader.Next();
      if (in_transaction && token.type == ReplyToken::Type::kNull) {
        return Answer(index, ErrorResult(v1::Error::TRY_LATER, "the watched key has changed"));
      }
      if (token.type == ReplyToken::Type::kArray) token = reader.Next();
      Answer(index, ResultOfReply(operation, token));
    };
    if (!in_transaction) return Queue(CommandFor(operation), {index, IsWrite(operation), on_reply});
    Queue({"MULTI"}, {});
    Queue(CommandFor(operation), {});
    Queue({"EXEC"}, {index, IsWrite(operation), on_reply});
  }

  void SendWatch(int index) {
    const v1::PutRequest& put = call_->batch.operations(index).put();
    Queue({"WATCH", put.key()},
          {.on_reply = [this](auto reply) { watches_ = !resp::IsError(reply); }});
    const auto on_value = [this, index, &put](std::string_view reply) {
      const ReplyToken value = resp::ReplyReader(reply).Next();
      const bool is_equal =
          value.type == ReplyToken::Type::kBulk && value.text == put.expected_value();
      if (is_equal && watches_) return Send(index, /*in_transaction=*/true);
      Queue({"UNWATCH"}, {});
      v1::Result result;
      result.mutable_put();
      if (is_equal || resp::IsError(reply)) result = ErrorResult(v1::Error::TRY_LATER, "no watch");
      Answer(index, std::move(result));
    };
    Queue({"GET", put.key()}, {index, /*may_write=*/false, on_value});
    has_watched_ = true;
  }

  void TakeReplies() {
    while (const std::optional<std::string_view> reply = client_->NextReply()) {
      CHECK(!awaited_.empty()) << "a reply to nothing: " << *reply;
      const Awaited awaited = std::move(awaited_.front());
      awaited_.pop_front();
      if (reply->starts_with("-MOVED ")) owner_.map_ = nullptr;
      if (awaited.on_reply) awaited.on_reply(*reply);
    }
    if (!client_->failure().ok()) return GiveUp("the connection broke");
    client_->Flush();
    if (!awaited_.empty()) return;
    client_->stream().set_handler(nullptr);
    owner_.idle_.emplace(place_, std::move(client_));
    End();
  }

  void GiveUp(const char* why) {
    // The first reply of a watch belongs to no operation.
    if (has_watched_ && awaited_.size() == 2 && awaited_.front().on_reply) awaited_.pop_front();
    for (const Awaited& awaited : awaited_) {
      const bool unknown = awaited.may_write && client_->stream().open();
      if (!awaited.on_reply) continue;
      Answer(awaited.index,
             ErrorResult(unknown ? v1::Error::OUTCOME_UNKNOWN : v1::Error::TRY_LATER, why));
    }
    owner_.map_ = nullptr;
    End();
  }

  void Answer(int index, v1::Result result) {
    *call_->response.mutable_results(index) = std::move(result);
    if (--call_->unanswered == 0) call_->done(std::move(call_->response));
  }

  void End() {
    owner_.conversations_.remove_if([this](const Conversation& each) { return &each == this; });
  }

  SimRedisClient& owner_;
  const Place place_;
  const std::shared_ptr<RedisCall> call_;
  std::unique_ptr<resp::Client> client_;
  net::Timer timer_;
  std::deque<Awaited> awaited_;
  bool has_watched_ = false;
  bool watches_ = false;
};

SimRedisClient::SimRedisClient(Network& network, std::string name, Mode mode)
    : Process(network.world(), std::move(name)), network_(network), mode_(mode) {}

SimRedisClient::~SimRedisClient() = default;

void SimRedisClient::Reset() {
  map_ = nullptr;
  idle_.clear();
}

void SimRedisClient::Submit(const v1::BatchRequest& batch, Duration timeout,
                            std::function<void(v1::BatchResponse&&)> done) {
  const auto call = std::make_shared<RedisCall>(
      RedisCall{.batch = batch, .unanswered = batch.operations_size(), .done = std::move(done)});
  const size_t master = world().random().Between(0, std::ssize(network_.masters) - 1);
  std::map<Place, std::vector<int>> pipelines;
  for (int index = 0; index < batch.operations_size(); ++index) {
    call->response.add_results();
    const Place place = PlaceOf(batch.operations(index), master);
    if (NeedsWatch(batch.operations(index))) {
      conversations_.emplace_back(*this, place, call).Start({index}, timeout);
    } else {
      pipelines[place].push_back(index);
    }
  }
  for (const auto& [place, indexes] : pipelines) {
    conversations_.emplace_back(*this, place, call).Start(indexes, timeout);
  }
}

SimRedisClient::Place SimRedisClient::PlaceOf(const v1::Operation& operation, size_t master) {
  if (mode_ == Mode::kThroughProxy) return {master, ""};
  if (map_ == nullptr && !network_.servers.empty()) {
    map_ = world().random().Among(network_.servers).second->node().map();
  }
  if (map_ == nullptr) return {};
  const ServerId primary = map_->primary(map_->PartitionOf(SlotOf(operation))).server;
  return {0, map_->FindServer(primary)->resp_address};
}

std::unique_ptr<resp::Client> SimRedisClient::Connect(const Place& place) {
  while (auto idle = idle_.extract(place)) {
    if (!idle.mapped()->stream().HasHungUp()) return std::move(idle.mapped());
  }
  SimMaster* const master = network_.masters[place.first];
  const StreamPort port = mode_ == Mode::kDirect ? network_.RedisPortAt(place.second)
                          : master != nullptr    ? master->client_port().NextLoop()
                                                 : StreamPort();
  return std::make_unique<resp::Client>(Dial(network_, loop_, port));
}

}  // namespace thermos
