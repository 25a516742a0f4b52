// Reads a value in any encoding of Redis 5 to 8 or Valkey 7 to 9.
#pragma once

#include <cstdint>
#include <string>

#include "common/base/limits.h"
#include "common/rdb/input.h"
#include "common/rdb/packed_list.h"
#include "common/rdb/part_cutter.h"

namespace thermos::rdb {

// It keeps only this in memory: one part, one string of the input, and the pending entries of one
// group.
class ValueReader {
 public:
  ValueReader(Input& input, ValueSink& sink, size_t max_element_bytes = kMaxValueBytes)
      : input_(input), sink_(sink), parts_(input, sink, max_element_bytes) {}

  // Reads the value that follows the byte `type`. Returns an empty string or, if Thermos cannot
  // hold the value, the reason as for PartCutter::MarkUnsupported. The sink may then have got some
  // parts, but not the last. If the caller has such a reason already, the value is skipped and the
  // sink gets nothing.
  std::string Read(uint8_t type, std::string unsupported_reason = {});
  // Makes an unsupported value fail the input, instead of being skipped. RESTORE needs this,
  // because its sink limits the work, and does not see what is skipped.
  void FailIfUnsupported() { parts_.FailIfUnsupported(); }

 private:
  void ReadPlain(Type type, v1::Elements::Type of);
  void ReadPacked(Packing packing, v1::Elements::Type of, bool has_expiries = false);
  void ReadListNodes(Type type);
  void SkipArray();

  void AddItem(std::string_view item);
  void AddField(std::string_view name, std::string_view value);
  void AddMember(std::string_view member, double score);
  double ParseScore(std::string_view text);
  double ReadTextScore();

  Input& input_;
  ValueSink& sink_;
  PartCutter parts_;
  std::string first_;  // These two are reused, to save allocations.
  std::string second_;
};

// A module's id has the name of its type.
std::string ModuleName(uint64_t id);
// Skips what a module has saved, to its end mark.
void SkipModuleFields(Input& input);

}  // namespace thermos::rdb
