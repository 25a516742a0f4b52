// XREAD and XREADGROUP.
#include <algorithm>
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/stream_words.h"
#include "cacheserver/types/readiness.h"
#include "common/base/decimal.h"
#include "common/redis/blocked_request.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// As in Redis, for a client that has waited and named no count.
constexpr size_t kCountAfterWait = 1000;

class StreamRead {
 public:
  explicit StreamRead(const KeyCall& call) : call_(call) {}

  // These two return false after an error.
  bool ReadOptions() {
    Args words = call_.args.subspan(1);
    while (!words.empty() && !(words.size() > 1 && IsWord(words[0], "streams"))) {
      if (!ReadOption(words)) return false;
    }
    if (words.empty()) return call_.Fail(kSyntaxError);
    if (words.size() % 2 == 0) {
      return call_.Fail(
          "ERR Unbalanced XREAD list of streams: for each stream key an ID or '$' must be "
          "specified.");
    }
    names_ = words.subspan(1, words.size() / 2);
    return !is_for_group_ || group_ || call_.Fail("ERR Missing GROUP option for XREADGROUP");
  }

  bool ReadPositions() {
    for (size_t i = 0; i < names_.size(); ++i) {
      const Stream stream(call_.buffer(), KeyAt(i));
      if (!(group_ ? HasGroup(stream, names_[i]) : call_.HasRightType(stream))) return false;
      const std::string_view word = call_.args[call_.args.size() - names_.size() + i];
      if (word == "$" && group_) {
        return call_.Fail(
            "ERR The $ ID is meaningless in the context of XREADGROUP: you want to read the "
            "history of this consumer by specifying a proper ID, or use the > ID to get new "
            "messages. The $ ID would just return an empty result set.");
      }
      if (word == ">" && !group_) {
        return call_.Fail(
            "ERR The > ID can be specified only when calling XREADGROUP using the GROUP <group> "
            "<consumer> option.");
      }
      const std::optional<EntryId> id = word == "$"   ? stream.state().last_id
                                        : word == ">" ? EntryId::Max()
                                                      : ReadId(call_, word);
      if (!id) return false;
      positions_.push_back(*id);
    }
    return true;
  }

  void Run() {
    const size_t start = call_.out.size();
    size_t served = 0;
    for (size_t i = 0; i < names_.size(); ++i) {
      Stream stream(call_.buffer(), KeyAt(i));
      served += (group_ ? ServeGroup(stream, i) : ServeReader(stream, i)) ? 1 : 0;
    }
    if (served > 0)
      return call_.out.InsertAt(
          start, [&] { is_map() ? call_.out.Map(served) : call_.out.Array(served); });
    timeout_ms_&& call_.may_block ? ReplyBlocked() : call_.out.NullArray();
  }

 private:
  Key KeyAt(size_t i) const { return {names_[i], call_.invocation.database}; }
  bool is_map() const { return call_.out.protocol() == Protocol::kResp3; }

  bool ReadOption(Args& words) {
    const Args option = words;
    const auto is = [&](std::string_view name, size_t more) {
      if (option.size() <= more || !IsWord(option[0], name)) return false;
      words = option.subspan(1 + more);
      return true;
    };
    const auto needs_group = [this](const std::string& name) {
      return is_for_group_ ||
             call_.Fail("ERR The " + name +
                        " option is only supported by XREADGROUP. You called XREAD instead.");
    };
    if (is("block", 1)) {
      timeout_ms_ = ParseDecimal(option[1]);
      if (!timeout_ms_) return call_.Fail("ERR timeout is not an integer or out of range");
      if (*timeout_ms_ > INT64_MAX - call_.keyspace.now())
        return call_.Fail("ERR timeout is out of range");
      return *timeout_ms_ >= 0 || call_.Fail("ERR timeout is negative");
    }
    if (is("count", 1)) {
      const std::optional<int64_t> count = ReadInteger(option[1], call_.out);
      count_ = count > 0 ? *count : SIZE_MAX;
      return count.has_value();
    }
    if (is("group", 2)) {
      group_ = option[1];
      consumer_ = option[2];
      return needs_group("GROUP");
    }
    if (!is("noack", 0)) return call_.Fail(kSyntaxError);
    awaits_ack_ = false;
    return needs_group("NOACK");
  }

  bool HasGroup(const Stream& stream, std::string_view name) const {
    if (!call_.invocation.has_turn) {
      return FindGroupOrFail(call_, stream, name, *group_, " in XREADGROUP with GROUP option")
          .has_value();
    }
    if (!stream.exists()) return call_.Fail("UNBLOCKED the stream key no longer exists");
    return stream.FindGroup(*group_) ||
           call_.Fail("NOGROUP the consumer group this client was blocked on no longer exists");
  }

  void BeginStream(size_t i) const {
    if (!is_map()) call_.out.Array(2);
    call_.out.Bulk(names_[i]);
  }

  // These two return whether the stream is in the reply.
  bool ServeReader(const Stream& stream, size_t i) const {
    const RankRange ranks = stream.EntriesAfter(positions_[i]).First(count_);
    if (ranks.count == 0) return false;
    BeginStream(i);
    WriteEntries(call_, stream, ranks);
    return true;
  }

  bool ServeGroup(Stream& stream, size_t i) const {
    std::optional<ConsumerGroup> group = stream.FindGroup(*group_);
    if (!group) return false;
    const bool wants_new = positions_[i] == EntryId::Max();
    const RankRange ranks =
        wants_new ? stream.EntriesAfter(group->last_id).First(count_) : RankRange();
    if (wants_new && ranks.count == 0) return false;
    const Consumer consumer = FindOrAddConsumer(call_, KeyAt(i), stream, *group, consumer_);
    BeginStream(i);
    wants_new ? Deliver(stream, *group, consumer, ranks)
              : DeliverAgain(stream, *group, consumer, *positions_[i].Next());
    stream.Save();
    return true;
  }

  void Deliver(Stream& stream, ConsumerGroup& group, const Consumer& consumer,
               RankRange ranks) const {
    call_.out.Array(ranks.count);
    stream.VisitEntries(ranks, [&](const StreamEntry& entry) {
      group.last_id = entry.id();
      if (group.entries_read != ConsumerGroup::kUnknown && !stream.HasDeletionsFrom(entry.id())) {
        group.entries_read += group.entries_read < INT64_MAX ? 1 : 0;
      } else {
        group.entries_read = stream.EntriesAddedUpTo(entry.id());
      }
      WriteEntry(entry, call_.out);
      if (awaits_ack_) stream.PutPending(group, consumer, {entry.id(), call_.keyspace.now(), 1});
      return call_.reply_fits();
    });
    stream.PutGroup(group);
  }

  void DeliverAgain(Stream& stream, const ConsumerGroup& group, const Consumer& consumer,
                    EntryId first) const {
    const RankRange ranks = stream.PendingIn(group, &consumer, {first}).First(count_);
    call_.out.Array(ranks.count);
    for (size_t i = 0;
         i < ranks.count && call_.reply_fits() && call_.keyspace.Spend(Buffer::kWorkPerKey); ++i) {
      const std::optional<PendingEntry> pending = stream.PendingAt(group, ranks.first + i);
      if (!pending) continue;
      if (const std::optional<StreamEntry> entry = stream.FindEntry(pending->id)) {
        WriteEntry(*entry, call_.out);
        stream.PutPending(group, consumer,
                          {pending->id, call_.keyspace.now(), pending->deliveries + 1});
      } else {
        call_.out.Array(2);
        WriteId(pending->id, call_.out);
        call_.out.NullArray();
      }
    }
  }

  void ReplyBlocked() const {
    const std::string count = std::to_string(count_ == SIZE_MAX ? kCountAfterWait : count_);
    BeginBlockedReply(*timeout_ms_, names_.size(), call_.out);
    for (size_t i = 0; i < names_.size(); ++i) {
      const std::string position =
          group_ ? ">"
                 : std::to_string(positions_[i].ms) + "-" + std::to_string(positions_[i].sequence);
      std::vector<std::string_view> request = {call_.name, "block", "0", "count", count};
      if (group_) request.insert(request.end(), {"group", *group_, consumer_});
      if (!awaits_ack_) request.emplace_back("noack");
      request.insert(request.end(), {"streams", names_[i], position});
      WriteAwaitedKey(names_[i], group_ ? HasEntryFor(*group_) : HasEntryAfter(positions_[i]),
                      request, call_.out);
    }
  }

  const KeyCall& call_;
  const bool is_for_group_ = call_.name == "xreadgroup";
  std::optional<int64_t> timeout_ms_;
  size_t count_ = SIZE_MAX;
  std::optional<std::string_view> group_;
  std::string_view consumer_;
  bool awaits_ack_ = true;
  Args names_;
  std::vector<EntryId> positions_;  // For a group, the highest id stands for what is new.
};

}  // namespace

void XRead(const KeyCall& call) {
  if (StreamRead read(call); read.ReadOptions() && read.ReadPositions()) read.Run();
}

}  // namespace thermos::redis
