#include "common/rdb/value_reader.h"

#include <cmath>
#include <cstdlib>
#include <utility>

#include "absl/strings/str_cat.h"
#include "common/rdb/stream_reader.h"

namespace thermos::rdb {
namespace {

using Elements = v1::Elements;

constexpr char kFieldsExpire[] = "is a hash with fields that expire";

// The nodes of a list.
constexpr uint64_t kPlainNode = 1;
constexpr uint64_t kPackedNode = 2;

Elements::Type PublicTypeOf(Type type) {
  switch (type) {
    case Type::kList:
    case Type::kListZiplist:
    case Type::kListOfZiplists:
    case Type::kListOfListpacks:
      return Elements::LIST;
    case Type::kSet:
    case Type::kIntset:
    case Type::kSetListpack:
      return Elements::SET;
    case Type::kSortedSetWithTextScores:
    case Type::kSortedSet:
    case Type::kSortedSetZiplist:
    case Type::kSortedSetListpack:
      return Elements::SORTED_SET;
    case Type::kHash:
    case Type::kHashZiplist:
    case Type::kHashListpack:
    case Type::kValkeyHashWithExpiries:
    case Type::kHashWithExpiries:
    case Type::kHashListpackWithExpiries:
      return Elements::HASH;
    case Type::kStream:
    case Type::kStreamWithCounters:
    case Type::kStreamWithActiveTimes:
    case Type::kStreamWithProducers:
    case Type::kStreamWithReleasedEntries:
      return Elements::STREAM;
    default:
      return Elements::STRING;
  }
}

}  // namespace

std::string ModuleName(uint64_t id) {
  constexpr std::string_view kLetters =
      "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
  // Nine letters of six bits stand above ten bits of version.
  std::string name;
  for (int shift = 58; shift >= 10; shift -= 6) name += kLetters[id >> shift & 63];
  return name;
}

void SkipModuleFields(Input& input) {
  enum Field { kEnd, kSigned, kUnsigned, kFloat, kDouble, kText };
  for (uint64_t field = input.Length(); field != kEnd; field = input.Length()) {
    if (field == kSigned || field == kUnsigned) {
      input.Length();
    } else if (field == kFloat || field == kDouble) {
      input.Skip(field == kFloat ? sizeof(float) : sizeof(double));
    } else if (field == kText) {
      input.SkipString();
    } else {
      input.Fail("the data is damaged: a module's field has no known form");
    }
  }
}

std::string ValueReader::Read(uint8_t type_byte, std::string unsupported_reason) {
  if (!IsKnownType(type_byte)) {
    input_.Fail(
        absl::StrCat("the data is damaged or too new: the type ", type_byte, " is unknown"));
    return {};
  }
  const auto type = static_cast<Type>(type_byte);
  const Elements::Type of = PublicTypeOf(type);
  parts_.Begin(of);
  parts_.MarkUnsupported(std::move(unsupported_reason));
  switch (type) {
    case Type::kString:
      if (parts_.ReadElement(first_) && input_.ok() && parts_.unsupported_reason().empty()) {
        input_.FailWith(sink_.OnString(first_));
      }
      break;
    case Type::kModule:
      parts_.MarkUnsupported("has the module type " + ModuleName(input_.Length()));
      SkipModuleFields(input_);
      break;
    case Type::kArray:
      parts_.MarkUnsupported("has the type array");
      SkipArray();
      break;
    case Type::kListOfZiplists:
    case Type::kListOfListpacks:
      ReadListNodes(type);
      break;
    case Type::kIntset:
      ReadPacked(Packing::kIntset, of);
      break;
    case Type::kListZiplist:
    case Type::kSortedSetZiplist:
    case Type::kHashZiplist:
      ReadPacked(Packing::kZiplist, of);
      break;
    case Type::kSetListpack:
    case Type::kSortedSetListpack:
    case Type::kHashListpack:
      ReadPacked(Packing::kListpack, of);
      break;
    case Type::kHashListpackWithExpiries:
      input_.Fixed<int64_t>();  // The earliest expiry.
      ReadPacked(Packing::kListpack, of, /*has_expiries=*/true);
      break;
    default:
      of == Elements::STREAM ? ReadStream(input_, type, parts_) : ReadPlain(type, of);
  }
  parts_.End();
  return parts_.TakeUnsupportedReason();
}

void ValueReader::ReadPlain(Type type, Elements::Type of) {
  if (type == Type::kHashWithExpiries) input_.Fixed<int64_t>();  // The earliest expiry.
  for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) {
    if (type == Type::kHashWithExpiries && input_.Length() != 0)
      parts_.MarkUnsupported(kFieldsExpire);
    parts_.ReadElement(first_);
    if (of == Elements::HASH) {
      parts_.ReadElement(second_);
      if (type == Type::kValkeyHashWithExpiries && input_.Fixed<int64_t>() != -1) {
        parts_.MarkUnsupported(kFieldsExpire);
      }
      AddField(first_, second_);
    } else if (of == Elements::SORTED_SET) {
      AddMember(first_, type == Type::kSortedSet ? input_.Fixed<double>() : ReadTextScore());
    } else {
      AddItem(first_);
    }
  }
}

void ValueReader::ReadPacked(Packing packing, Elements::Type of, bool has_expiries) {
  if (!parts_.ReadPacked(first_)) return;
  for (PackedList list(input_, packing, first_); !list.done();) {
    if (of == Elements::HASH) {
      second_ = list.Next();
      AddField(second_, list.Next());
      if (has_expiries && list.NextInteger() != 0) parts_.MarkUnsupported(kFieldsExpire);
    } else if (of == Elements::SORTED_SET) {
      second_ = list.Next();
      AddMember(second_, ParseScore(list.Next()));
    } else {
      AddItem(list.Next());
    }
  }
}

void ValueReader::ReadListNodes(Type type) {
  const bool has_listpacks = type == Type::kListOfListpacks;
  for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) {
    const uint64_t node = has_listpacks ? input_.Length() : kPackedNode;
    if (node == kPackedNode) {
      ReadPacked(has_listpacks ? Packing::kListpack : Packing::kZiplist, Elements::LIST);
    } else if (node == kPlainNode) {
      parts_.ReadElement(first_);
      AddItem(first_);
    } else {
      input_.Fail("the data is damaged: a node of a list has no known form");
    }
  }
}

void ValueReader::SkipArray() {
  enum Tag { kText, kInteger, kDouble, kShortText };
  uint64_t left = input_.Length();
  if (input_.Length() != 0) input_.Length();  // Where the next insertion goes.
  for (; left > 0 && input_.ok(); --left) {
    input_.Length();  // The index.
    const uint64_t tag = input_.Length();
    if (tag > kShortText)
      input_.Fail("the data is damaged: an element of an array has no known form");
    tag == kInteger || tag == kDouble ? input_.Skip(sizeof(int64_t)) : input_.SkipString();
  }
}

void ValueReader::AddItem(std::string_view item) {
  parts_.PartFor(1, item.size()).add_items()->assign(item);
}

void ValueReader::AddField(std::string_view name, std::string_view value) {
  Elements& part = parts_.PartFor(2, name.size() + value.size());
  part.add_items()->assign(name);
  part.add_items()->assign(value);
}

void ValueReader::AddMember(std::string_view member, double score) {
  if (std::isnan(score)) return input_.Fail("the data is damaged: a score is not a number");
  Elements& part = parts_.PartFor(1, member.size() + sizeof score);
  part.add_items()->assign(member);
  part.add_scores(score);
}

// Gives NaN for text that is no number.
double ValueReader::ParseScore(std::string_view text) {
  const std::string terminated(text);
  char* end = nullptr;
  const double score = std::strtod(terminated.c_str(), &end);
  return !text.empty() && end == terminated.c_str() + text.size() ? score : NAN;
}

// The three highest lengths stand for NaN and the infinities.
double ValueReader::ReadTextScore() {
  const uint8_t length = input_.Byte();
  if (length >= 253) return length == 253 ? NAN : length == 254 ? INFINITY : -INFINITY;
  second_.resize(length);
  input_.Copy(second_);
  return ParseScore(second_);
}

}  // namespace thermos::rdb
