// The handlers that common/redis/syntax/command_table.inc names for its data commands.
#pragma once

#include <memory>
#include <optional>
#include <random>
#include <string_view>

#include "cacheserver/commands/key_call.h"
#include "cacheserver/request/job.h"
#include "common/redis/batch.h"

namespace thermos::redis {

// A command of Scope::kTopology. `map` is null until the cluster has formed.
struct TopologyCall {
  Args args;
  const ServerInfo& self;
  const ClusterMap* map;
  Session& session;
  ReplyWriter& out;
  Backend& backend;
  JobRunner& node;
};

// A command of Scope::kSweep. Its handler gives null if it has written an error instead.
struct SweepCall {
  Args args;
  Space database;
  Access access;
  JobRunner& node;
  bool from_proxy;
  std::minstd_rand& random;
  ReplyWriter& out;
  // If set, it covers only the partition of this slot.
  std::optional<Slot> slot;
};
class Sweep;

// A command that covers the database, as it runs in a step.
struct DatabaseCall {
  Args args;
  Space database;
  Buffer& buffer;
  ReplyWriter& out;
};

// What a command of Scope::kKeys needs. A plan adjusts what the table says to the arguments.
struct Needs {
  Access access = Access::kNone;
  size_t bytes = 0;  // As in Step.
};

// The functions that implement one command. A command of Scope::kKeys has `run` and perhaps `plan`,
// one of kTopology has `describe`, and one of kSweep has `start`. A sweep that can also run inside
// a step has `cover`.
struct Handler {
  using Plan = void (*)(Args, const Clock&, Needs&);

  constexpr Handler() = default;
  constexpr explicit Handler(void (*run)(const KeyCall&), Plan plan = nullptr)
      : run(run), plan(plan) {}
  constexpr explicit Handler(void (*describe)(const TopologyCall&)) : describe(describe) {}
  constexpr explicit Handler(std::unique_ptr<Sweep> (*start)(const SweepCall&),
                             void (*cover)(const DatabaseCall&) = nullptr)
      : start(start), cover(cover) {}

  void (*run)(const KeyCall&) = nullptr;
  Plan plan = nullptr;
  void (*describe)(const TopologyCall&) = nullptr;
  std::unique_ptr<Sweep> (*start)(const SweepCall&) = nullptr;
  void (*cover)(const DatabaseCall&) = nullptr;
};

const Handler& HandlerOf(const Command& command);

Needs NeedsOf(const Invocation& invocation, const Clock& clock);
// event_rules.cc. Runs a command that writes, and publishes the events of what it has changed.
void RunAndNotify(const KeyCall& call);

inline void RunKeyCommand(const KeyCall& call) {
  const Command& command = *call.invocation.command;
  call.keyspace.events().any() && command.writes() && !command.is_scripted()
      ? RunAndNotify(call)
      : HandlerOf(command).run(call);
}

// Runs a command of Scope::kKeys, or one that covers the database.
void RunInBuffer(const Invocation& invocation, Access access, Buffer& buffer, ReplyWriter& out,
                 const CommandContext& context, bool may_block);

// The four ways in which commands write a key's expiry.
struct TimeForm {
  bool in_seconds = false;
  bool from_now = false;

  bool operator==(const TimeForm&) const = default;
};
inline constexpr TimeForm kSeconds{.in_seconds = true, .from_now = true};
inline constexpr TimeForm kMillis{.from_now = true};
inline constexpr TimeForm kUnixSeconds{.in_seconds = true};
inline constexpr TimeForm kUnixMillis{};

// string_commands.cc
void Get(const KeyCall& call);
void Set(const KeyCall& call);
void PlanSet(Args args, const Clock& clock, Needs& needs);
void SetNx(const KeyCall& call);
void SetEx(const KeyCall& call, TimeForm form);
void GetSet(const KeyCall& call);
void GetDel(const KeyCall& call);
void GetEx(const KeyCall& call);
void PlanGetEx(Args args, const Clock& clock, Needs& needs);
void MGet(const KeyCall& call);
void MSet(const KeyCall& call);
void MSetNx(const KeyCall& call);

// edit_commands.cc
void Append(const KeyCall& call);
void StrLen(const KeyCall& call);
void GetRange(const KeyCall& call);
void SetRange(const KeyCall& call);
void Incr(const KeyCall& call);
void Decr(const KeyCall& call);
void IncrByFloat(const KeyCall& call);

// bit_commands.cc and bit_field_commands.cc
void GetBit(const KeyCall& call);
void SetBit(const KeyCall& call);
void BitCount(const KeyCall& call);
void BitPos(const KeyCall& call);
void BitOp(const KeyCall& call);
void BitField(const KeyCall& call);

// hyperloglog_commands.cc
void PfAdd(const KeyCall& call);
void PfCount(const KeyCall& call);
void PfMerge(const KeyCall& call);

// lcs_command.cc
void Lcs(const KeyCall& call);

// key_commands.cc
void Del(const KeyCall& call);
void Exists(const KeyCall& call);
void Type(const KeyCall& call);
void Rename(const KeyCall& call);
void RenameNx(const KeyCall& call);
void PlanRename(Args args, const Clock& clock, Needs& needs);
void Copy(const KeyCall& call);
void Move(const KeyCall& call);
void Expire(const KeyCall& call, TimeForm form);
void PlanExpire(Args args, const Clock& clock, Needs& needs, TimeForm form);
void Ttl(const KeyCall& call, TimeForm form);
void Persist(const KeyCall& call);
void Assert(const KeyCall& call);

// dump_commands.cc
void Dump(const KeyCall& call);
void Restore(const KeyCall& call);

// object_command.cc
void ObjectEncoding(const KeyCall& call);
void ObjectRefCount(const KeyCall& call);
void ObjectIdleTime(const KeyCall& call);
void ObjectFreq(const KeyCall& call);
void MemoryUsage(const KeyCall& call);

// sort_command.cc
void Sort(const KeyCall& call);

// hash_commands.cc
void HSet(const KeyCall& call);
void HSetNx(const KeyCall& call);
void HGet(const KeyCall& call);
void HMGet(const KeyCall& call);
void HDel(const KeyCall& call);
void HLen(const KeyCall& call);
void HStrLen(const KeyCall& call);
void HExists(const KeyCall& call);
void HGetAll(const KeyCall& call);
void HKeys(const KeyCall& call);
void HVals(const KeyCall& call);
void HIncrBy(const KeyCall& call);
void HIncrByFloat(const KeyCall& call);
void HRandField(const KeyCall& call);
void HScan(const KeyCall& call);

// list_commands.cc
void Push(const KeyCall& call);
void LLen(const KeyCall& call);
void LIndex(const KeyCall& call);
void LSet(const KeyCall& call);
void LRange(const KeyCall& call);
void LTrim(const KeyCall& call);
void LInsert(const KeyCall& call);
void LRem(const KeyCall& call);
void LPos(const KeyCall& call);

// pop_commands.cc
void Pop(const KeyCall& call);
void BlockingPop(const KeyCall& call);
void MultiPop(const KeyCall& call);
void LMove(const KeyCall& call);

// set_commands.cc
void SAdd(const KeyCall& call);
void SRem(const KeyCall& call);
void SCard(const KeyCall& call);
void SIsMember(const KeyCall& call);
void SMembers(const KeyCall& call);
void SMove(const KeyCall& call);
void SPop(const KeyCall& call);
void SRandMember(const KeyCall& call);
void SScan(const KeyCall& call);

// algebra_commands.cc
void CombineSets(const KeyCall& call);
void SInterCard(const KeyCall& call);
void CombineSortedSets(const KeyCall& call);

// sorted_set_commands.cc
void ZAdd(const KeyCall& call);
void ZRem(const KeyCall& call);
void ZCard(const KeyCall& call);
void ZScore(const KeyCall& call);
void ZRank(const KeyCall& call);
void ZRandMember(const KeyCall& call);
void ZScan(const KeyCall& call);

// range_commands.cc
void ZRange(const KeyCall& call);
void ZCount(const KeyCall& call);
void ZRemRange(const KeyCall& call);

// geo_commands.cc and geo_search_commands.cc
void GeoAdd(const KeyCall& call);
void GeoPos(const KeyCall& call);
void GeoDist(const KeyCall& call);
void GeoHash(const KeyCall& call);
void GeoSearch(const KeyCall& call);

// stream_commands.cc and stream_read_commands.cc
void XAdd(const KeyCall& call);
void XTrim(const KeyCall& call);
void XDel(const KeyCall& call);
void XLen(const KeyCall& call);
void XRange(const KeyCall& call);
void XSetId(const KeyCall& call);
void XRead(const KeyCall& call);

// stream_group_commands.cc and stream_info_commands.cc
void XGroup(const KeyCall& call);
void XAck(const KeyCall& call);
void XClaim(const KeyCall& call);
void XAutoClaim(const KeyCall& call);
void XPending(const KeyCall& call);
void XInfoStream(const KeyCall& call);
void XInfoGroups(const KeyCall& call);
void XInfoConsumers(const KeyCall& call);

// eval_commands.cc
void Eval(const KeyCall& call);
void ScriptLoad(const KeyCall& call);

// pubsub_commands.cc
void Publish(const KeyCall& call);
void PubSubChannels(const KeyCall& call);
void PubSubNumSub(const KeyCall& call);
// PUBSUB NUMSUB for a cluster client, which adds up what all servers say. Each counts its own
// clients, and a channel's primary those of the masters too.
void WriteShareOfSubscribers(const Invocation& invocation, JobRunner& node, ReplyWriter& out);
void PubSubNumPat(const KeyCall& call);
void ClusterListen(const TopologyCall& call);
void ClusterListening(const TopologyCall& call);

// sweep_commands.cc
std::unique_ptr<Sweep> StartDbSize(const SweepCall& call);
std::unique_ptr<Sweep> StartCountKeysInSlot(const SweepCall& call);
std::unique_ptr<Sweep> StartFlush(const SweepCall& call);
std::unique_ptr<Sweep> StartRandomKey(const SweepCall& call);
std::unique_ptr<Sweep> StartKeys(const SweepCall& call);
std::unique_ptr<Sweep> StartScan(const SweepCall& call);
std::unique_ptr<Sweep> StartWait(const SweepCall& call);
std::unique_ptr<Sweep> StartOnPartition(const SweepCall& call);

// database_commands.cc
void DbSize(const DatabaseCall& call);
void Flush(const DatabaseCall& call);
// The databases that a FLUSHDB or FLUSHALL empties, or nothing if its words are wrong.
std::optional<DatabaseSet> FlushedBy(Args args, Space database);
void Keys(const DatabaseCall& call);
void ScanAll(const DatabaseCall& call);
void RandomKey(const DatabaseCall& call);

// topology.cc
void ReadOnly(const TopologyCall& call);
void ReadWrite(const TopologyCall& call);
void Asking(const TopologyCall& call);
void ClusterSlots(const TopologyCall& call);
void ClusterShards(const TopologyCall& call);
void ClusterNodes(const TopologyCall& call);
void ClusterInfo(const TopologyCall& call);
void ClusterMyId(const TopologyCall& call);
void ClusterKeySlot(const TopologyCall& call);
void ClusterAwait(const TopologyCall& call);
void ClusterSetting(const TopologyCall& call);

}  // namespace thermos::redis
