#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "client/kvctl/bench/load/batch.h"
#include "client/kvctl/bench/load/workload.h"

namespace thermos::kvctl {

// Draws one sequence of operations, and sorts it into batches by the keys' servers. So each server
// gets work in proportion to the popularity of its keys, however fast it is. The workload and the
// layout must outlive the generator.
class BatchGenerator {
 public:
  // Generates reads and writes without end, on keys that the workload picks.
  static BatchGenerator ForMeasuring(const Workload& workload, const Layout& layout, size_t depth,
                                     double write_share, uint64_t seed);
  // Writes each key once.
  static BatchGenerator ForLoading(const Workload& workload, const Layout& layout, size_t depth);

  size_t depth() const { return depth_; }

  // Returns the next batch that has `depth` operations. When a loading has used all keys, it
  // returns the short batches that are left, and then nothing.
  std::optional<Batch> Next();

  // Returns a server for each of `clients` connections, in proportion to the servers' work. Every
  // server gets at least one, even if that makes more than `clients`.
  std::vector<size_t> PlaceConnections(size_t clients) const;

 private:
  BatchGenerator(const Workload& workload, const Layout& layout, size_t depth);

  bool exhausted() const { return loading_ && next_key_ == workload_.keys(); }
  double Draw();
  KeyOperation NextOperation();

  const Workload& workload_;
  const Layout& layout_;
  size_t depth_;
  bool loading_ = false;
  uint32_t next_key_ = 0;
  double write_share_ = 0;
  uint64_t random_ = 0;
  std::vector<std::vector<KeyOperation>> open_batches_;  // By server.
};

}  // namespace thermos::kvctl
