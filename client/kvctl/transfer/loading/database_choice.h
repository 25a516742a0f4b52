// Which databases of a source an import takes, and where it puts their keys.
#pragma once

#include <cstdint>
#include <optional>

#include "common/kv/key.h"

namespace thermos::kvctl {

struct DatabaseChoice {
  bool Takes(uint64_t database) const { return only.value_or(database) == database; }
  // It may be one that Thermos lacks.
  uint64_t TargetOf(uint64_t database) const { return into ? *into : database; }
  DatabaseSet targets() const {
    return into ? OnlyDatabase(static_cast<Space>(*into)) : kAllDatabases;
  }

  std::optional<uint64_t> only;  // Empty for all.
  std::optional<uint32_t> into;  // Empty if each keeps its number. Set if `only` is.
};

}  // namespace thermos::kvctl
