#pragma once

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "client/kvctl/bench/load/batch.h"
#include "client/kvctl/bench/load/workload.h"

namespace thermos::kvctl {

// Draws one stream of accesses, and deals it out to the keys' servers, a batch at a time. So each
// server gets work in proportion to the popularity of its keys, however fast it is.
// The workload and the layout must outlive it.
class Dealer {
 public:
  // Endless, with keys that the workload picks.
  static Dealer Mixing(const Workload& workload, const Layout& layout, size_t depth,
                       double write_share, uint64_t seed);
  // Writes each key once.
  static Dealer Loading(const Workload& workload, const Layout& layout, size_t depth);

  size_t depth() const { return depth_; }

  // The next batch to fill up. Only the last ones of a loading are short; then there is none.
  std::optional<Batch> Next();

  // The server of each of `clients` connections, in proportion to the servers' work. Every server
  // gets one, even if that makes more.
  std::vector<size_t> PlaceConnections(size_t clients) const;

 private:
  Dealer(const Workload& workload, const Layout& layout, size_t depth);

  bool exhausted() const { return loading_ && next_key_ == workload_.keys(); }
  double Draw();
  Access NextAccess();

  const Workload& workload_;
  const Layout& layout_;
  size_t depth_;
  bool loading_ = false;
  uint32_t next_key_ = 0;
  double write_share_ = 0;
  uint64_t random_ = 0;
  std::vector<std::vector<Access>> hands_;  // By server.
};

}  // namespace thermos::kvctl
