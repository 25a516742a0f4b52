// The keys of one partition, for a step whose script may use more than it has named.
#pragma once

#include <algorithm>

#include "cacheserver/request/buffer_source.h"
#include "cacheserver/request/job.h"
#include "cacheserver/roles/obstacle.h"
#include "cacheserver/roles/roles.h"

namespace thermos {

// Such a step has been admitted only for the keys that it named. It may use another key if that
// lies in the same partition, is not locked and needs no decode. Otherwise it must run across
// partitions.
class ScriptSource final : public PartitionSource {
 public:
  ScriptSource(PartitionKeyspace& keyspace, const Roles& roles, Primary& primary, const Step& step)
      : PartitionSource(keyspace), roles_(roles), primary_(primary), step_(step) {}

  Lack lack() const override { return lack_; }

  std::optional<Object> Find(Key key) override {
    return Reaches(key) ? PartitionSource::Find(key) : std::nullopt;
  }
  std::optional<KeyInfo> Peek(Key key) override {
    return Reaches(key) ? PartitionSource::Peek(key) : std::nullopt;
  }
  std::optional<KeyUse> UseOf(Key key) override {
    return Reaches(key) ? PartitionSource::UseOf(key) : std::nullopt;
  }
  bool BeginWrite(Key key) override { return Reaches(key) && PartitionSource::BeginWrite(key); }

  size_t Count(Space /*database*/) override {
    lack_ = Lack::kOutOfReach;
    return 0;
  }
  void List(const KeyFilter& /*filter*/, KeyVisitor /*visit*/) override {
    lack_ = Lack::kOutOfReach;
  }
  void BeginClear() override { lack_ = Lack::kOutOfReach; }

 private:
  bool Reaches(Key key) {
    if (key.is_page()) return true;
    const auto is_free = [&] {
      return !primary_.IsLocked(key) &&
             (primary_.decoded() ||
              !NeedsDecode(primary_, step_.access | Access::kRead, KeyList({&key, 1}), now()));
    };
    const bool reaches = roles_.PartitionOf(SlotOf(key.name)) == primary_.id() &&
                         (is_free() || std::ranges::count(step_.keys.all(), key) > 0);
    if (!reaches) lack_ = Lack::kOutOfReach;
    return reaches;
  }

  const Roles& roles_;
  Primary& primary_;
  const Step& step_;
  Lack lack_ = Lack::kNone;
};

}  // namespace thermos
