// Reads a value in any encoding of Redis 5 to 8 or Valkey 7 to 9.
#pragma once

#include <cstdint>
#include <string>

#include "common/base/limits.h"
#include "common/rdb/input.h"
#include "common/rdb/packed_list.h"
#include "common/rdb/part_cutter.h"

namespace thermos::rdb {

// It holds one part and one of Redis's own strings at a time, and the pending entries of one group.
class ValueReader {
 public:
  ValueReader(Input& input, ValueSink& sink, size_t max_element_bytes = kMaxValueBytes)
      : input_(input), sink_(sink), parts_(input, sink, max_element_bytes) {}

  // Reads the value that follows the byte `type`. Returns why Thermos cannot hold it, as the rest
  // of a sentence about its key; or nothing. The sink may then have got parts, but not the last.
  // With an `obstacle` that is known beforehand, it gets nothing.
  std::string Read(uint8_t type, std::string obstacle = {});
  // For an input with nothing after the value. Skipping is work that no sink gets to count.
  void StopAtObstacles() { parts_.StopAtObstacles(); }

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
  std::string first_;  // These are kept for their memory.
  std::string second_;
};

// A module's id has the name of its type.
std::string ModuleName(uint64_t id);
// Skips what a module has saved, to its end mark.
void SkipModuleFields(Input& input);

}  // namespace thermos::rdb
