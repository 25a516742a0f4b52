// Commands that take a string as an array of bits. A missing key counts as empty.
#include <algorithm>
#include <functional>
#include <string>

#include "cacheserver/commands/bit_offset.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/bits.h"
#include "cacheserver/types/strings.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

// The range of BITCOUNT or BITPOS. A negative index counts from the end.
struct IndexRange {
  int64_t start = 0;
  int64_t end = -1;
  int64_t unit_bits = 8;

  std::optional<BitRange> In(const Object& string) const {
    const int64_t units = static_cast<int64_t>(StringLength(string)) * 8 / unit_bits;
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

// Gives `visit` the range piece by piece, each with the number of bits before it, until that
// returns false. So a search reads no more pages than it must.
void VisitPieces(
    const KeyCall& call, const Object& string, BitRange range,
    absl::FunctionRef<bool(std::string_view bytes, BitRange within, size_t before)> visit) {
  constexpr size_t kFirstPieceBytes = 4 * kKiB;
  constexpr size_t kLargestPieceBytes = 256 * kKiB;
  std::string scratch;
  for (size_t bytes = kFirstPieceBytes; range.first <= range.last;
       bytes = std::min(2 * bytes, kLargestPieceBytes)) {
    const size_t before = range.first / 8 * 8;
    const BitRange within{range.first - before, std::min(range.last - before, 8 * bytes - 1)};
    if (!call.keyspace.Spend(within.last / 8)) return;
    const std::string_view piece =
        ReadString(call.keyspace, string, scratch, before / 8, within.last / 8 + 1);
    if (!call.buffer().lacks_page() && !visit(piece, within, before)) return;
    range.first = before + within.last + 1;
  }
}

template <typename Operation>
void Combine(std::string& result, std::string_view operand, Operation operation) {
  result.resize(std::max(result.size(), operand.size()));
  const auto rest = std::ranges::transform(result, operand, result.begin(), operation).out;
  std::transform(rest, result.end(), rest, [operation](char byte) { return operation(byte, 0); });
}

}  // namespace

void GetBit(const KeyCall& call) {
  const std::optional<size_t> offset = ReadBitOffset(call.args[2], call.out);
  std::optional<Object> object;
  if (!offset || !call.FindString(call.key(), object)) return;
  std::string scratch;
  call.out.Integer(
      ReadBits(ReadString(call.keyspace, object.value_or(Object()), scratch, *offset / 8, 1),
               *offset % 8, 1));
}

void SetBit(const KeyCall& call) {
  const std::optional<size_t> offset = ReadBitOffset(call.args[2], call.out);
  if (!offset) return;
  if (call.args[3] != "0" && call.args[3] != "1") {
    return call.out.Error("ERR bit is not an integer or out of range");
  }
  const uint64_t bit = call.args[3] == "1" ? 1 : 0;
  std::optional<Object> object;
  if (!call.FindString(call.key(), object)) return;
  std::string scratch;
  const std::string_view present =
      ReadString(call.keyspace, object.value_or(Object()), scratch, *offset / 8, 1);
  const uint64_t old = ReadBits(present, *offset % 8, 1);
  if (old != bit || present.empty()) {
    char byte = present.empty() ? '\0' : present.front();
    WriteBits({&byte, 1}, *offset % 8, 1, bit);
    SpliceString(call.buffer(), call.key(), *offset / 8, {&byte, 1});
  }
  call.out.Integer(old);
}

void BitCount(const KeyCall& call) {
  std::optional<Object> object;
  if (!call.FindString(call.key(), object)) return;
  if (!object) return call.out.Integer(0);
  if (call.args.size() == 3 || call.args.size() > 5) return call.out.Error(kSyntaxError);
  IndexRange indexes;
  if (!ReadIndex(call, 2, indexes.start) || !ReadIndex(call, 3, indexes.end)) return;
  if (indexes.start < 0 && indexes.end < indexes.start) return call.out.Integer(0);
  if (!ReadUnit(call, 4, indexes.unit_bits)) return;
  const std::optional<BitRange> range = indexes.In(*object);
  if (!range) return call.out.Integer(0);
  size_t count = 0;
  VisitPieces(call, *object, *range,
              [&count](std::string_view bytes, BitRange within, size_t /*before*/) {
                count += CountBits(bytes, within);
                return true;
              });
  call.out.Integer(count);
}

void BitPos(const KeyCall& call) {
  const std::optional<int64_t> bit = ReadInteger(call.args[2], call.out);
  if (!bit) return;
  if (*bit != 0 && *bit != 1) return call.out.Error("ERR The bit argument must be 1 or 0.");
  std::optional<Object> object;
  if (!call.FindString(call.key(), object)) return;
  if (!object) return call.out.Integer(*bit == 0 ? 0 : -1);
  if (call.args.size() > 6) return call.out.Error(kSyntaxError);
  IndexRange indexes;
  if (!ReadIndex(call, 3, indexes.start) || !ReadUnit(call, 5, indexes.unit_bits) ||
      !ReadIndex(call, 4, indexes.end)) {
    return;
  }
  const std::optional<BitRange> range = indexes.In(*object);
  if (!range) return call.out.Integer(-1);
  std::optional<size_t> found;
  VisitPieces(call, *object, *range, [&](std::string_view bytes, BitRange within, size_t before) {
    if (const std::optional<size_t> here = FindBit(bytes, within, *bit == 1))
      found = before + *here;
    return !found;
  });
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
  std::string result;
  std::string scratch;
  for (size_t word = 3; word < call.args.size(); ++word) {
    std::optional<Object> object;
    if (!call.FindString(call.key(word), object)) return;
    const std::string_view operand = ReadString(call.keyspace, object.value_or(Object()), scratch);
    if (word == 3) {
      result = operand;
      continue;
    }
    if (!call.keyspace.Spend(std::max(result.size(), operand.size()))) return;
    if (is("and")) Combine(result, operand, std::bit_and<char>());
    if (is("or")) Combine(result, operand, std::bit_or<char>());
    if (is("xor")) Combine(result, operand, std::bit_xor<char>());
  }
  if (is("not")) std::ranges::transform(result, result.begin(), std::bit_not<char>());
  if (result.empty()) {
    call.keyspace.Erase(call.key(2));
  } else {
    WriteString(call.keyspace, call.key(2), result);
  }
  call.out.Integer(result.size());
}

}  // namespace thermos::redis
