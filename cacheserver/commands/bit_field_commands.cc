// BITFIELD and BITFIELD_RO: integers of any width, at any bit of a string.
#include <algorithm>
#include <string>
#include <vector>

#include "absl/numeric/int128.h"
#include "cacheserver/commands/bit_offset.h"
#include "cacheserver/commands/handlers.h"
#include "cacheserver/types/bits.h"
#include "cacheserver/types/strings.h"
#include "common/redis/syntax/arguments.h"
#include "common/redis/syntax/errors.h"

namespace thermos::redis {
namespace {

enum class Overflow { kWrap, kSaturate, kFail };

struct FieldOperation {
  enum class Kind { kGet, kSet, kIncrement };

  Kind kind = Kind::kGet;
  bool is_signed = false;
  int width = 0;
  size_t offset = 0;
  int64_t operand = 0;
  Overflow overflow = Overflow::kWrap;

  absl::int128 least() const { return is_signed ? -(absl::int128(1) << (width - 1)) : 0; }
  absl::int128 most() const { return least() + (absl::int128(1) << width) - 1; }
  // The number that the lowest bits stand for.
  int64_t Wrap(uint64_t bits) const {
    const uint64_t shifted = bits << (64 - width);
    return is_signed ? static_cast<int64_t>(shifted) >> (64 - width)
                     : static_cast<int64_t>(shifted >> (64 - width));
  }
  // Nothing if it fails.
  std::optional<int64_t> NewValue(int64_t old) const {
    absl::int128 exact = operand;
    if (kind == Kind::kIncrement) exact += old;
    if (kind == Kind::kSet && !is_signed) exact = static_cast<uint64_t>(operand);
    const absl::int128 nearest = std::clamp(exact, least(), most());
    if (nearest != exact && overflow == Overflow::kFail) return std::nullopt;
    return Wrap(absl::Int128Low64(overflow == Overflow::kSaturate ? nearest : exact));
  }
};

// Reads the type, the offset and any operand. False after an error.
bool ReadField(Args words, FieldOperation& operation, ReplyWriter& out) {
  operation.is_signed = words[0].starts_with('i');
  const int64_t width = operation.is_signed || words[0].starts_with('u')
                            ? ParseDecimal(words[0].substr(1)).value_or(0)
                            : 0;
  if (width < 1 || width > (operation.is_signed ? 64 : 63)) {
    out.Error(
        "ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not "
        "supported but i64 is.");
    return false;
  }
  operation.width = static_cast<int>(width);
  const std::optional<size_t> offset =
      ReadBitOffset(words[1], out, operation.width, /*may_count_fields=*/true);
  if (!offset) return false;
  operation.offset = *offset;
  const std::optional<int64_t> operand = words.size() > 2 ? ReadInteger(words[2], out) : 0;
  operation.operand = operand.value_or(0);
  return operand.has_value();
}

std::optional<Overflow> ReadOverflow(std::string_view word, ReplyWriter& out) {
  if (IsWord(word, "wrap")) return Overflow::kWrap;
  if (IsWord(word, "sat")) return Overflow::kSaturate;
  if (IsWord(word, "fail")) return Overflow::kFail;
  out.Error("ERR Invalid OVERFLOW type specified");
  return std::nullopt;
}

std::optional<std::vector<FieldOperation>> ReadOperations(Args words, ReplyWriter& out) {
  using Kind = FieldOperation::Kind;
  std::vector<FieldOperation> operations;
  std::optional<Overflow> overflow = Overflow::kWrap;
  for (size_t count = 0; !words.empty(); words = words.subspan(count)) {
    const auto is = [&](std::string_view name, size_t its_words) {
      return IsWord(words[0], name) && (count = its_words) <= words.size();
    };
    if (is("overflow", 2)) {
      overflow = ReadOverflow(words[1], out);
      if (!overflow) return std::nullopt;
      continue;
    }
    FieldOperation& operation = operations.emplace_back();
    operation.overflow = *overflow;
    if (is("set", 4)) {
      operation.kind = Kind::kSet;
    } else if (is("incrby", 4)) {
      operation.kind = Kind::kIncrement;
    } else if (!is("get", 3)) {
      out.Error(kSyntaxError);
      return std::nullopt;
    }
    if (!ReadField(words.subspan(1, count - 1), operation, out)) return std::nullopt;
  }
  return operations;
}

}  // namespace

void BitField(const KeyCall& call) {
  using Kind = FieldOperation::Kind;
  const auto operations = ReadOperations(call.args.subspan(2), call.out);
  if (!operations) return;
  size_t written_bytes = 0;
  for (const FieldOperation& each : *operations) {
    if (each.kind == Kind::kGet) continue;
    written_bytes = std::max(written_bytes, (each.offset + each.width + 7) / 8);
  }
  if (written_bytes > 0 && call.name == "bitfield_ro") {
    return call.out.Error("ERR BITFIELD_RO only supports the GET subcommand");
  }
  const std::optional<size_t> length = call.StringLengthOf(call.key());
  if (!length) return;
  if (written_bytes > *length)
    SpliceString(call.buffer(), call.key(), written_bytes - 1, std::string_view("\0", 1));
  call.out.Array(operations->size());
  std::string scratch;
  for (const FieldOperation& each : *operations) {
    const size_t start = each.offset / 8;
    const size_t byte_count = (each.offset % 8 + each.width + 7) / 8;
    const Object string = call.keyspace.Find(call.key()).value_or(Object());
    std::string bytes(ReadString(call.keyspace, string, scratch, start, byte_count));
    const int64_t old = each.Wrap(ReadBits(bytes, each.offset % 8, each.width));
    const std::optional<int64_t> value = each.kind == Kind::kGet ? old : each.NewValue(old);
    value ? call.out.Integer(each.kind == Kind::kSet ? old : *value) : call.out.Null();
    if (value.value_or(old) == old) continue;
    bytes.resize(byte_count);
    WriteBits(bytes, each.offset % 8, each.width, *value);
    SpliceString(call.buffer(), call.key(), start, bytes);
  }
}

}  // namespace thermos::redis
