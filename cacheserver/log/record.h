// The records of a partition's log. An entry is applied whole or not at all (R1).
// All but DeleteCold, Retire and Delta are stored on disks too, so their form must never change.
//
//   entry       length:u32 record...
//   Put         1 object place         (the cold copy that it replaces; extent 0 for none)
//   DeleteHot   2 key:bytes            or, outside database 0,  8 space:var key:bytes
//   DeleteCold  3 place
//   Seal        4 extent:var source:var layout data:bytes dead:bytes count:var place...
//               or the same after 10, with a version:var behind each checksum
//   Delta       11 place version:var difference:bytes        or the same after 12, and an object
//   Retire      5 extent:var data:bytes
//   Patch       6 object hash:var prefix:var suffix:var        or the same after 9, if it is sparse
//   Hidden      7 name:bytes value:bytes (an empty value removes the object)
//
//   object      as in a block             place   extent:var, and offset:var unless that is 0
//   bytes       length:var, the bytes     layout  count:var (stripe:var checksum:var)...
//   var         LEB128                    u32     little-endian
#pragma once

#include <optional>
#include <string>
#include <string_view>
#include <variant>
#include <vector>

#include "cacheserver/log/log_buffer.h"
#include "cacheserver/store/cold_place.h"
#include "cacheserver/store/object.h"
#include "cacheserver/stripe/layout.h"

namespace thermos {

struct PutRecord {
  Object object;
  std::optional<ColdPlace> replaced;

  bool operator==(const PutRecord&) const = default;
};

struct DeleteHotRecord {
  Key key;

  bool operator==(const DeleteHotRecord&) const = default;
};

struct DeleteColdRecord {
  ColdPlace place;

  bool operator==(const DeleteColdRecord&) const = default;
};

enum class SealSource : uint8_t {
  kCold,
  kHot,  // Backups have hot copies of its objects, which they now drop.
  // As kHot, but `bytes` has only the key of each object that is not compressed. Backups make the
  // blocks from their copies.
  kOutline
};

struct SealRecord {
  ExtentId extent{};
  SealSource source = SealSource::kCold;
  Layout layout;
  std::string_view bytes;
  std::string_view dead;  // DeadMap::bits.
  std::vector<ColdPlace> replaced;

  bool operator==(const SealRecord&) const = default;
};

struct RetireRecord {
  ExtentId extent{};
  std::string_view bytes;

  bool operator==(const RetireRecord&) const = default;
};

// An overwrite of a cold object in its place (R25).
struct DeltaRecord {
  Delta delta;
  // The whole new object, uncompressed, if there is a disk log. A disk log holds objects and not
  // blocks, and a successor must be able to write it without having the old bytes.
  std::optional<Object> for_disk;

  bool operator==(const DeltaRecord&) const = default;
};

// A change to part of a hot object. The new value is the old one's first `prefix` bytes, the value
// of `object`, and the old one's last `suffix` bytes. In a sparse patch the value stays as long as
// it was, and that of `object` lists the changes between the two: (unchanged:var changed:bytes)...
struct PatchRecord {
  Object object;
  uint64_t old_hash = 0;  // Of the value that it was made from (R18).
  uint32_t prefix = 0;
  uint32_t suffix = 0;
  bool is_sparse = false;

  bool operator==(const PatchRecord&) const = default;
};

// Sets one of a store's hidden objects.
struct HiddenRecord {
  std::string_view name;
  std::string_view value;

  bool operator==(const HiddenRecord&) const = default;
};

using Record = std::variant<PutRecord, DeleteHotRecord, DeleteColdRecord, SealRecord, RetireRecord,
                            PatchRecord, HiddenRecord, DeltaRecord>;

// Appends one entry to a log, and ends it when destroyed. An entry without records leaves nothing.
class EntryWriter {
 public:
  explicit EntryWriter(LogBuffer& log) : log_(log), start_(log.end()) {}
  EntryWriter(const EntryWriter&) = delete;
  EntryWriter& operator=(const EntryWriter&) = delete;
  ~EntryWriter();

  LogPosition start() const { return start_; }
  size_t size() const { return log_.end() - start_; }

  void Write(const PutRecord& record);
  void Write(const DeleteHotRecord& record);
  void Write(const DeleteColdRecord& record);
  void Write(const SealRecord& record);
  void Write(const RetireRecord& record);
  void Write(const PatchRecord& record);
  void Write(const HiddenRecord& record);
  void Write(const DeltaRecord& record);
  // Appends encoded records, such as TakeEntry returns.
  void WriteRecords(std::string_view records);

  // A Put in two halves, for a caller that learns the replaced place by storing the object. The
  // copy that BeginPut returns is valid until EndPut.
  Object BeginPut(const Object& object);
  void EndPut(const std::optional<ColdPlace>& replaced);

 private:
  void WriteTag(uint8_t tag);
  void WriteNumber(uint64_t number);
  void WriteBytes(std::string_view bytes);
  void WritePlace(const ColdPlace& place);

  LogBuffer& log_;
  const LogPosition start_;
};

// Appends a Put that replaces nothing, outside any entry.
void AppendPut(const Object& object, std::string& records);

// The `bytes` of a Seal from SealSource::kOutline, for an extent that has just been sealed.
std::string OutlineOf(std::string_view extent);

// Removes the first entry from `log` and returns its records. Returns nothing if the entry is
// incomplete.
std::optional<std::string_view> TakeEntry(std::string_view& log);

// Removes the first record from `records` and returns it, or returns nothing if it is malformed.
// Any input is safe. The record views the input's bytes.
std::optional<Record> TakeRecord(std::string_view& records);

}  // namespace thermos
