// Commands that take a string as an array of bits. A missing key counts as empty.
#include <algorithm>
#include <functional>
#include <string>

#include "cacheserver/commands/bit_offset.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/bits.h"
#include "common/redis/arguments.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

// The range of BITCOUNT or BITPOS. A negative index counts from the end.
struct IndexRange {
  int64_t start = 0;
  int64_t end = -1;
  int64_t unit_bits = 8;

  std::optional<BitRange> In(std::string_view value) const {
    const int64_t units = std::ssize(value) * 8 / unit_bits;
    const auto from_front = [units](int64_t index) {
      return index < 0 ? std::max<int64_t>(index + units, 0) : index;
    };
    const int64_t first = from_front(start);
    const int64_t last = std::min(from_front(end), units - 1);
    if (first > last) return std::nullopt;
    return BitRange{static_cast<size_t>(first * unit_bits),
                    static_cast<size_t>((last + 1) * unit_bits - 1)};
  }
};

// Each of these leaves the default if there is no such word, and is false after an error.
bool ReadIndex(const KeyCall& call, size_t word, int64_t& index) {
  if (word >= call.args.size()) return true;
  const std::optional<int64_t> number = ReadInteger(call.args[word], call.out);
  index = number.value_or(0);
  return number.has_value();
}

bool ReadUnit(const KeyCall& call, size_t word, int64_t& unit_bits) {
  if (word >= call.args.size() || IsWord(call.args[word], "byte")) return true;
  unit_bits = 1;
  if (IsWord(call.args[word], "bit")) return true;
  call.out.Error(kSyntaxError);
  return false;
}

template <typename Operation>
void Combine(std::string& result, std::string_view operand, Operation operation) {
  result.resize(std::max(result.size(), operand.size()));
  const auto rest = std::ranges::transform(result, operand, result.begin(), operation).out;
  std::transform(rest, result.end(), rest, [operation](char byte) { return operation(byte, 0); });
}

}  // namespace

void GetBit(const KeyCall& call) {
  if (const std::optional<size_t> offset = ReadBitOffset(call.args[2], call.out)) {
    call.out.Integer(ReadBits(call.ValueOf(call.key()), *offset, 1));
  }
}

void SetBit(const KeyCall& call) {
  const std::optional<size_t> offset = ReadBitOffset(call.args[2], call.out);
  if (!offset) return;
  if (call.args[3] != "0" && call.args[3] != "1") {
    return call.out.Error("ERR bit is not an integer or out of range");
  }
  const uint64_t bit = call.args[3] == "1" ? 1 : 0;
  const std::string_view value = call.ValueOf(call.key());
  const size_t index = *offset / 8;
  const uint64_t old = ReadBits(value, *offset, 1);
  if (old != bit || index >= value.size()) {
    char byte = index < value.size() ? value[index] : '\0';
    WriteBits({&byte, 1}, *offset % 8, 1, bit);
    call.keyspace.Splice(call.key(), index, {&byte, 1});
  }
  call.out.Integer(old);
}

// The value is padded up to the offset. One out of range gets the command's own error.
void PlanSetBit(Args args, const Clock& /*clock*/, Needs& needs) {
  needs.bytes += ParseBitOffset(args[2]).value_or(0) / 8;
}

void BitCount(const KeyCall& call) {
  const std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object) return call.out.Integer(0);
  if (call.args.size() == 3 || call.args.size() > 5) return call.out.Error(kSyntaxError);
  IndexRange indexes;
  if (!ReadIndex(call, 2, indexes.start) || !ReadIndex(call, 3, indexes.end)) return;
  if (indexes.start < 0 && indexes.end < indexes.start) return call.out.Integer(0);
  if (!ReadUnit(call, 4, indexes.unit_bits)) return;
  const std::optional<BitRange> range = indexes.In(object->value);
  if (!range) return call.out.Integer(0);
  call.keyspace.Spend((range->last - range->first) / 8);
  call.out.Integer(CountBits(object->value, *range));
}

void BitPos(const KeyCall& call) {
  const std::optional<int64_t> bit = ReadInteger(call.args[2], call.out);
  if (!bit) return;
  if (*bit != 0 && *bit != 1) return call.out.Error("ERR The bit argument must be 1 or 0.");
  const std::optional<Object> object = call.keyspace.Find(call.key());
  if (!object) return call.out.Integer(*bit == 0 ? 0 : -1);
  if (call.args.size() > 6) return call.out.Error(kSyntaxError);
  IndexRange indexes;
  if (!ReadIndex(call, 3, indexes.start) || !ReadUnit(call, 5, indexes.unit_bits) ||
      !ReadIndex(call, 4, indexes.end)) {
    return;
  }
  const std::optional<BitRange> range = indexes.In(object->value);
  if (!range) return call.out.Integer(-1);
  const std::optional<size_t> found = FindBit(object->value, *range, *bit == 1);
  call.keyspace.Spend((found.value_or(range->last) - range->first) / 8);
  // Without an end, the range goes on into the zeros after the value.
  const bool finds_padding = *bit == 0 && call.args.size() < 5;
  call.out.Integer(found || finds_padding ? found.value_or(range->last + 1) : -1);
}

void BitOp(const KeyCall& call) {
  const auto is = [&call](std::string_view name) { return IsWord(call.args[1], name); };
  if (!is("and") && !is("or") && !is("xor") && !is("not")) return call.out.Error(kSyntaxError);
  if (is("not") && call.args.size() != 4) {
    return call.out.Error("ERR BITOP NOT must be called with a single source key.");
  }
  std::string result(call.ValueOf(call.args[3]));
  for (const std::string_view key : call.args.subspan(4)) {
    const std::string_view operand = call.ValueOf(key);
    if (!call.keyspace.Spend(std::max(result.size(), operand.size()))) return;
    if (is("and")) Combine(result, operand, std::bit_and<char>());
    if (is("or")) Combine(result, operand, std::bit_or<char>());
    if (is("xor")) Combine(result, operand, std::bit_xor<char>());
  }
  if (is("not")) std::ranges::transform(result, result.begin(), std::bit_not<char>());
  if (result.empty()) {
    call.keyspace.Erase(call.args[2]);
  } else {
    call.keyspace.Put({call.args[2], result});
  }
  call.out.Integer(result.size());
}

}  // namespace thermos::redis
