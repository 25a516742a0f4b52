#include "master/proxy/redis/walk.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include "common/base/decimal.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {
namespace {

class Scan final : public Walk {
 public:
  Scan(const Invocation& invocation, const ScanRequest& request)
      : invocation_(invocation),
        words_(invocation.args.begin(), invocation.args.end()),
        cursor_(request.cursor),
        wanted_(request.count) {}

  void Ask(Forwarder& forwarder) override {
    const std::string cursor = std::to_string(cursor_.Pack());
    words_[1] = cursor;
    AskPartition(cursor_.slot, invocation_, words_, forwarder);
  }

  bool TakeReply(std::string_view reply, ReplyWriter& out) override {
    if (IsError(reply)) {
      out.Encoded(reply);
      return true;
    }
    ReplyReader reader(reply);
    reader.Next();
    const std::string_view next_text = reader.Next().text;
    const uint64_t next = ParseDecimal(next_text).value_or(0);
    key_count_ += reader.Next().number;
    keys_.Append(reader.rest());
    cursor_ = ScanCursor::Unpack(next);
    // A partition that ended early has cost little, so a small database comes in a single page.
    if (next != 0 && ScanCursor::IsValid(next) && cursor_.position == 0 && key_count_ < wanted_ &&
        keys_.size() < kRoundReplyBytes) {
      return false;
    }
    out.Array(2);
    out.Bulk(next_text);
    out.Array(key_count_);
    out.Encoded(keys_.view());
    return true;
  }

 private:
  const Invocation invocation_;
  std::vector<std::string_view> words_;
  ScanCursor cursor_;
  const size_t wanted_;
  ByteBuffer keys_;
  size_t key_count_ = 0;
};

class RandomKey final : public Walk {
 public:
  RandomKey(const Invocation& invocation, std::vector<Slot> slots)
      : invocation_(invocation), slots_(std::move(slots)) {}

  void Ask(Forwarder& forwarder) override {
    AskPartition(slots_.back(), invocation_, invocation_.args, forwarder);
    slots_.pop_back();
  }

  bool TakeReply(std::string_view reply, ReplyWriter& out) override {
    const bool is_null = ReplyReader(reply).Next().type == ReplyToken::Type::kNull;
    if (is_null && !slots_.empty()) return false;
    is_null ? out.Null() : out.Encoded(reply);
    return true;
  }

 private:
  const Invocation invocation_;
  std::vector<Slot> slots_;  // One of each partition that has not been asked.
};

}  // namespace

std::unique_ptr<Walk> StartScan(const Invocation& invocation, ReplyWriter& out) {
  const std::optional<ScanRequest> request = ReadScanRequest(invocation.args, out);
  return request ? std::make_unique<Scan>(invocation, *request) : nullptr;
}

std::unique_ptr<Walk> StartRandomKey(const Invocation& invocation, const ClusterMap& map,
                                     std::minstd_rand& random) {
  std::vector<Slot> slots = FirstSlots(map);
  std::ranges::shuffle(slots, random);
  return std::make_unique<RandomKey>(invocation, std::move(slots));
}

std::vector<Slot> FirstSlots(const ClusterMap& map) {
  std::vector<Slot> slots;
  for (PartitionId id{}; Raw(id) < map.partition_count(); id = Next(id)) {
    slots.push_back(map.SlotsOf(id).first);
  }
  return slots;
}

void AskPartition(Slot slot, const Invocation& invocation, Args args, Forwarder& forwarder) {
  forwarder.terms.goes_alone = invocation.command->covers_database();
  forwarder.Add(slot, invocation.database, Forwarder::EffectOf(invocation), [&](ReplyWriter& out) {
    out.Array(3 + args.size());
    out.Bulk("CLUSTER");
    out.Bulk("PARTITION");
    out.Bulk(std::to_string(Raw(slot)));
    for (const std::string_view word : args) out.Bulk(word);
    return 1;
  });
}

}  // namespace thermos::redis
