// Commands on one set, and SMOVE.
#include <algorithm>
#include <functional>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/members.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/sampling.h"
#include "cacheserver/commands/scanning.h"
#include "cacheserver/types/collection.h"

namespace thermos::redis {
namespace {

Collection SetOf(const KeyCall& call, size_t word = 1) {
  return {call.buffer(), call.key(word), ObjectType::kSet};
}

void WriteMembers(const KeyCall& call, const Collection& set, size_t first, size_t count) {
  const bool is_few = count > 1 && count <= kMaxOrderedIntegers;
  std::vector<std::string_view> few;
  const Buffer::Streaming streaming(call.buffer(), !is_few);
  set.tree().Visit(first, count, [&](const Element& element) {
    is_few ? few.push_back(element.key()) : call.out.Bulk(element.key());
    return call.reply_fits();
  });
  OrderIfIntegers(few);
  for (const std::string_view member : few) call.out.Bulk(member);
}

}  // namespace

void SAdd(const KeyCall& call) {
  Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  int64_t added = 0;
  for (const std::string_view member : call.args.subspan(2)) added += set.tree().Add(member, {});
  set.Save();
  call.out.Integer(added);
}

void SRem(const KeyCall& call) {
  Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  int64_t erased = 0;
  for (const std::string_view member : call.args.subspan(2)) erased += set.tree().Erase(member);
  set.Save();
  call.out.Integer(erased);
}

void SCard(const KeyCall& call) {
  if (const Collection set = SetOf(call); call.HasRightType(set)) call.out.Integer(set.size());
}

void SIsMember(const KeyCall& call) {
  const Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  if (call.name == "smismember") call.out.Array(call.args.size() - 2);
  for (const std::string_view member : call.args.subspan(2))
    call.out.Integer(set.tree().Find(member) ? 1 : 0);
}

void SMembers(const KeyCall& call) {
  const Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  call.out.Set(set.size());
  WriteMembers(call, set, 0, set.size());
}

void SMove(const KeyCall& call) {
  const std::string_view member = call.args[3];
  Collection source = SetOf(call, 1);
  if (!call.HasRightType(source)) return;
  if (!source.exists() || call.key(1) == call.key(2))
    return call.out.Integer(source.tree().Find(member) ? 1 : 0);
  Collection target = SetOf(call, 2);
  if (!call.HasRightType(target)) return;
  if (!source.tree().Erase(member)) return call.out.Integer(0);
  target.tree().Add(member, {});
  source.Save();
  target.Save();
  call.out.Integer(1);
}

void SPop(const KeyCall& call) {
  if (call.args.size() > 3) return call.out.Error(kSyntaxError);
  const bool has_count = call.args.size() == 3;
  const std::optional<int64_t> most =
      has_count ? ReadAtLeast(0, call.args[2], kMustBePositive, call.out) : 1;
  if (!most) return;
  Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  const size_t count = std::min<size_t>(*most, set.size());
  if (has_count) call.out.Set(count);
  if (count == 0 && !has_count) call.out.Null();
  if (count == set.size()) {
    WriteMembers(call, set, 0, count);
    return set.Erase();
  }
  std::vector<size_t> ranks = DrawDistinct(call.buffer(), set.size(), count);
  for (const size_t rank : ranks) WriteMembers(call, set, rank, 1);
  std::ranges::sort(ranks, std::greater());
  for (const size_t rank : ranks) set.tree().EraseRange(rank, 1);
  set.Save();
}

void SRandMember(const KeyCall& call) {
  const std::optional<Sampling> sampling = ReadSampling(call);
  if (!sampling) return;
  const Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  ReplyWithSample(call, *sampling, set.size(),
                  [&](size_t first, size_t count) { WriteMembers(call, set, first, count); });
}

void SScan(const KeyCall& call) {
  const std::optional<uint64_t> cursor = ReadCursor(call);
  if (!cursor) return;
  const Collection set = SetOf(call);
  if (!call.HasRightType(set)) return;
  ReplyWithScan(call, *cursor, set.exists(), /*words=*/1, [&](uint64_t from, NameFilter is_wanted) {
    std::vector<std::string_view> members;
    const uint64_t next =
        set.tree().Scan(from, [&](const Element& element) { members.push_back(element.key()); });
    OrderIfIntegers(members);
    for (const std::string_view member : members) {
      if (is_wanted(member)) call.out.Bulk(member);
    }
    return next;
  });
}

}  // namespace thermos::redis
