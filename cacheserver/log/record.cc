#include "cacheserver/log/record.h"

#include <glog/logging.h>

#include <algorithm>
#include <bit>
#include <cstring>
#include <limits>
#include <utility>

#include "cacheserver/store/extent.h"

namespace thermos {
namespace {

enum Tag : uint8_t {
  kPut = 1,
  kDeleteHot = 2,
  kDeleteCold = 3,
  kSeal = 4,
  kRetire = 5,
  kPatch = 6,
  kHidden = 7,
  kDeleteHotInSpace = 8,
  kSparsePatch = 9,
  kSealWithVersions = 10,
  kDelta = 11,
  kDeltaWithObject = 12
};

using EntryLength = uint32_t;
static_assert(std::endian::native == std::endian::little);

// Reads fields until one is malformed, and zeros from then on.
class FieldReader {
 public:
  explicit FieldReader(std::string_view rest) : rest_(rest) {}

  bool ok() const { return ok_; }
  std::string_view rest() const { return rest_; }

  template <typename T = uint64_t>
  T Number() {
    const std::optional<uint64_t> number = ok_ ? TakeVarint(rest_) : std::nullopt;
    return number && *number <= std::numeric_limits<T>::max() ? *number : Fail<T>();
  }

  // Reads a count of items. Each takes at least a byte, so a count above the bytes left is
  // malformed.
  size_t Count() {
    const uint64_t count = Number();
    return count <= rest_.size() ? count : Fail<size_t>();
  }

  std::string_view Bytes() {
    const size_t size = Count();
    const std::string_view bytes = rest_.substr(0, size);
    rest_.remove_prefix(size);
    return bytes;
  }

  Object PackedObject() {
    const std::optional<Object> object = TryUnpack(rest_);
    if (!object || object->is_compressed || PackedSize(*object) > rest_.size())
      return Fail<Object>();
    rest_.remove_prefix(PackedSize(*object));
    return *object;
  }

  std::optional<ColdPlace> OptionalPlace() {
    const uint64_t extent = Number();
    if (extent == 0) return std::nullopt;
    return ColdPlace{ExtentId{extent}, Number<uint32_t>()};
  }

  ColdPlace Place() {
    const std::optional<ColdPlace> place = OptionalPlace();
    return place ? *place : Fail<ColdPlace>();
  }

  template <typename T>
  T Fail() {
    ok_ = false;
    return T{};
  }

 private:
  std::string_view rest_;
  bool ok_ = true;
};

SealRecord ReadSeal(FieldReader& in, bool has_versions) {
  SealRecord seal{ExtentId{in.Number()}, SealSource{in.Number<uint8_t>()}};
  if (seal.source > SealSource::kOutline) return in.Fail<SealRecord>();
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    seal.layout.push_back({StripeNumber{in.Number<uint32_t>()}, in.Number<uint32_t>(),
                           has_versions ? in.Number() : 0});
  }
  seal.bytes = in.Bytes();
  seal.dead = in.Bytes();
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) seal.replaced.push_back(in.Place());
  return seal;
}

std::optional<Record> ReadRecord(FieldReader& in) {
  switch (const uint64_t tag = in.Number()) {
    case kPut:
      return PutRecord{in.PackedObject(), in.OptionalPlace()};
    case kDeleteHot:
      return DeleteHotRecord{in.Bytes()};
    case kDeleteHotInSpace: {
      const auto space = in.Number<uint8_t>();
      if (space == 0 || space >= kSpaces) return std::nullopt;
      return DeleteHotRecord{{in.Bytes(), Space{space}}};
    }
    case kDeleteCold:
      return DeleteColdRecord{in.Place()};
    case kSeal:
    case kSealWithVersions:
      return ReadSeal(in, tag == kSealWithVersions);
    case kDelta:
    case kDeltaWithObject: {
      DeltaRecord record{{.place = in.Place()}};
      record.delta.version = in.Number();
      record.delta.bytes = in.Bytes();
      if (tag == kDeltaWithObject) record.for_disk = in.PackedObject();
      return record;
    }
    case kRetire:
      return RetireRecord{ExtentId{in.Number()}, in.Bytes()};
    case kPatch:
    case kSparsePatch:
      return PatchRecord{in.PackedObject(), in.Number(), in.Number<uint32_t>(),
                         in.Number<uint32_t>(), tag == kSparsePatch};
    case kHidden:
      return HiddenRecord{in.Bytes(), in.Bytes()};
    default:
      return std::nullopt;
  }
}

}  // namespace

EntryWriter::~EntryWriter() {
  if (size() == 0) return;
  CHECK_LE(size(), std::numeric_limits<EntryLength>::max());
  const EntryLength length = size() - sizeof(EntryLength);
  std::memcpy(log_.At(start_), &length, sizeof(length));
}

Object EntryWriter::BeginPut(const Object& object) {
  WriteTag(kPut);
  char* const packed = log_.Extend(PackedSize(object));
  Pack(object, packed);
  return Unpack(packed);
}

void EntryWriter::EndPut(const std::optional<ColdPlace>& replaced) {
  if (replaced) {
    WritePlace(*replaced);
  } else {
    WriteNumber(0);
  }
}

void EntryWriter::Write(const PutRecord& record) {
  BeginPut(record.object);
  EndPut(record.replaced);
}

void EntryWriter::Write(const DeleteHotRecord& record) {
  const bool has_space = record.key.space != Space{};
  WriteTag(has_space ? kDeleteHotInSpace : kDeleteHot);
  if (has_space) WriteNumber(Raw(record.key.space));
  WriteBytes(record.key.name);
}

void EntryWriter::Write(const DeleteColdRecord& record) {
  WriteTag(kDeleteCold);
  WritePlace(record.place);
}

void EntryWriter::Write(const SealRecord& record) {
  const bool has_versions = std::ranges::any_of(record.layout, &CodedBlock::version);
  WriteTag(has_versions ? kSealWithVersions : kSeal);
  WriteNumber(Raw(record.extent));
  WriteNumber(Raw(record.source));
  WriteNumber(record.layout.size());
  for (const CodedBlock& block : record.layout) {
    WriteNumber(Raw(block.stripe));
    WriteNumber(block.checksum);
    if (has_versions) WriteNumber(block.version);
  }
  WriteBytes(record.bytes);
  WriteBytes(record.dead);
  WriteNumber(record.replaced.size());
  for (const ColdPlace& place : record.replaced) WritePlace(place);
}

void EntryWriter::Write(const RetireRecord& record) {
  WriteTag(kRetire);
  WriteNumber(Raw(record.extent));
  WriteBytes(record.bytes);
}

void EntryWriter::Write(const PatchRecord& record) {
  WriteTag(record.is_sparse ? kSparsePatch : kPatch);
  Pack(record.object, log_.Extend(PackedSize(record.object)));
  WriteNumber(record.old_hash);
  WriteNumber(record.prefix);
  WriteNumber(record.suffix);
}

void EntryWriter::Write(const HiddenRecord& record) {
  WriteTag(kHidden);
  WriteBytes(record.name);
  WriteBytes(record.value);
}

void EntryWriter::Write(const DeltaRecord& record) {
  WriteTag(record.for_disk ? kDeltaWithObject : kDelta);
  WritePlace(record.delta.place);
  WriteNumber(record.delta.version);
  WriteBytes(record.delta.bytes);
  if (record.for_disk) Pack(*record.for_disk, log_.Extend(PackedSize(*record.for_disk)));
}

void EntryWriter::WriteRecords(std::string_view records) {
  if (size() == 0 && !records.empty()) log_.Extend(sizeof(EntryLength));
  log_.Append(records);
}

void EntryWriter::WriteTag(uint8_t tag) {
  if (size() == 0) log_.Extend(sizeof(EntryLength));
  WriteNumber(tag);
}

void EntryWriter::WriteNumber(uint64_t number) {
  WriteVarint(number, log_.Extend(VarintBytes(number)));
}

void EntryWriter::WriteBytes(std::string_view bytes) {
  WriteNumber(bytes.size());
  log_.Append(bytes);
}

void EntryWriter::WritePlace(const ColdPlace& place) {
  WriteNumber(Raw(place.extent));
  WriteNumber(place.offset);
}

void AppendPut(const Object& object, std::string& records) {
  records.push_back(kPut);
  AppendPacked(object, records);
  records.push_back(0);
}

std::string OutlineOf(std::string_view extent) {
  std::string outline;
  ForEachSealed(extent, [&outline](size_t /*offset*/, const Object& object, size_t /*bytes*/) {
    AppendPacked(object.is_compressed ? object : Object{.key = object.key, .space = object.space},
                 outline);
  });
  return outline;
}

std::optional<std::string_view> TakeEntry(std::string_view& log) {
  EntryLength length = 0;
  if (log.size() < sizeof(length)) return std::nullopt;
  std::memcpy(&length, log.data(), sizeof(length));
  if (log.size() - sizeof(length) < length) return std::nullopt;
  const std::string_view records = log.substr(sizeof(length), length);
  log.remove_prefix(sizeof(length) + length);
  return records;
}

std::optional<Record> TakeRecord(std::string_view& records) {
  FieldReader in(records);
  std::optional<Record> record = ReadRecord(in);
  if (!in.ok()) record.reset();
  records = in.rest();
  return record;
}

}  // namespace thermos
