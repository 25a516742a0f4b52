// The handlers that common/redis/command_table.inc names for its data commands.
#pragma once

#include <memory>
#include <optional>
#include <random>
#include <string_view>

#include "cacheserver/request/job.h"
#include "common/redis/command.h"
#include "common/redis/session.h"

namespace thermos::redis {

// A command of Scope::kKeys, as it runs in a step that has declared `access`.
struct KeyCall {
  std::string_view name;
  Args args;
  Access access;
  Keyspace& keyspace;
  ReplyWriter& out;

  std::string_view key() const { return args[1]; }
  // Empty for a missing key. It is valid as long as an Object is.
  std::string_view ValueOf(std::string_view of) const {
    return keyspace.Find(of).value_or(Object()).value;
  }
  void ReplyValue(const std::optional<Object>& object) const {
    object ? out.Bulk(object->value) : out.Null();
  }
};

// A command of Scope::kTopology. `map` is null until the cluster has formed.
struct TopologyCall {
  Args args;
  const ServerInfo& self;
  const ClusterMap* map;
  Session& session;
  ReplyWriter& out;
};

// A command of Scope::kSweep. Its handler gives null if it has written an error instead.
struct SweepCall {
  Args args;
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
  Buffer& buffer;
  ReplyWriter& out;
};

// What a command of Scope::kKeys needs. A plan adjusts what the table says to the arguments.
struct Needs {
  Access access = Access::kNone;
  size_t bytes = 0;  // As in Step.
};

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
void RunKeyCommand(const Invocation& invocation, Access access, Keyspace& keyspace,
                   ReplyWriter& out);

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
void PlanSetRange(Args args, const Clock& clock, Needs& needs);
void Incr(const KeyCall& call);
void Decr(const KeyCall& call);
void IncrByFloat(const KeyCall& call);

// bit_commands.cc and bit_field_commands.cc
void GetBit(const KeyCall& call);
void SetBit(const KeyCall& call);
void PlanSetBit(Args args, const Clock& clock, Needs& needs);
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
void Expire(const KeyCall& call, TimeForm form);
void PlanExpire(Args args, const Clock& clock, Needs& needs, TimeForm form);
void Ttl(const KeyCall& call, TimeForm form);
void Persist(const KeyCall& call);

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
bool IsValidFlush(Args args);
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

}  // namespace thermos::redis
