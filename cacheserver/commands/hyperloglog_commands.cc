// Commands on strings that hold a HyperLogLog. A missing key counts as an empty one.
#include <string>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/hyperloglog.h"
#include "cacheserver/types/strings.h"

namespace thermos::redis {
namespace {

// A few passes over the registers cost about as much as copying this.
constexpr size_t kWorkPerKey = 6 * HyperLogLog::kRegisters;

// False if it has written an error, or the step has done all that it may.
bool MergeKeys(const KeyCall& call, Args keys, HyperLogLog& merged) {
  for (const std::string_view key : keys) {
    if (!call.keyspace.Spend(kWorkPerKey)) return false;
    std::optional<Object> object;
    if (!call.FindString({key, call.invocation.database}, object)) return false;
    std::string scratch;
    switch (object ? merged.Merge(ReadString(call.keyspace, *object, scratch, 0, kMaxUnpagedBytes))
                   : HyperLogLog::Fault::kNone) {
      case HyperLogLog::Fault::kNone:
        continue;
      case HyperLogLog::Fault::kOtherString:
        call.out.Error("WRONGTYPE Key is not a valid HyperLogLog string value.");
        return false;
      case HyperLogLog::Fault::kCorrupted:
        call.out.Error("INVALIDOBJ Corrupted HLL object detected");
        return false;
    }
  }
  return true;
}

void StoreRegisters(const KeyCall& call, const HyperLogLog& registers) {
  const UnixMillis expires_at = call.keyspace.Peek(call.key()).value_or(KeyInfo()).expires_at;
  WriteString(call.keyspace, call.key(), registers.Encode(), expires_at);
}

}  // namespace

void PfAdd(const KeyCall& call) {
  HyperLogLog registers;
  if (!MergeKeys(call, call.args.subspan(1, 1), registers)) return;
  bool has_changed = !call.keyspace.Peek(call.key());
  for (const std::string_view element : call.args.subspan(2)) has_changed |= registers.Add(element);
  if (has_changed) StoreRegisters(call, registers);
  call.out.Integer(has_changed ? 1 : 0);
}

void PfCount(const KeyCall& call) {
  HyperLogLog merged;
  if (MergeKeys(call, call.args.subspan(1), merged)) call.out.Integer(merged.Estimate());
}

void PfMerge(const KeyCall& call) {
  HyperLogLog merged;
  if (!MergeKeys(call, call.args.subspan(1), merged)) return;
  StoreRegisters(call, merged);
  call.out.Ok();
}

}  // namespace thermos::redis
