// The one loop of a master through which all its Redis requests pass.
#pragma once

#include <atomic>
#include <memory>
#include <utility>

#include "master/proxy/redis/request_order.h"
#include "master/proxy/redis/upstream_pool.h"
#include "master/proxy/redis/wait_registry.h"

namespace thermos::redis {

// The other loops read their clients' requests and write the replies, and hand each batch over in
// between. Only that loop may use the network, the order and the waits. It must outlive the
// backends.
struct Sequencer {
  Sequencer(net::Scheduler& scheduler, std::unique_ptr<Upstreams> upstreams, LeaderSource leader)
      : scheduler(scheduler), upstreams(std::move(upstreams)), leader(std::move(leader)) {}

  net::Scheduler& scheduler;
  const std::unique_ptr<Upstreams> upstreams;
  const LeaderSource leader;
  RequestOrder order{scheduler};
  WaitRegistry waits{scheduler, *upstreams};
  std::atomic<int64_t> last_wait_id = 0;  // For any loop.
};

}  // namespace thermos::redis
