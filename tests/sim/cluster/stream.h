// Streams of bytes between simulated processes.
#pragma once

#include <functional>
#include <memory>

#include "common/net/stream.h"
#include "tests/sim/cluster/loop.h"
#include "tests/sim/cluster/network.h"

namespace thermos {

// Where a process takes its clients.
struct StreamPort {
  SimLoop* loop = nullptr;  // Null if nobody listens.
  std::function<void(std::unique_ptr<net::Stream>)> accept;
};

// Returns the caller's end. Bytes arrive in pieces of any size, and suffer all faults of a
// Connection.
std::unique_ptr<net::Stream> Dial(Network& network, SimLoop& caller, StreamPort port);

// For the addresses of Redis ports.
net::Dialer DialerOn(Network& network, SimLoop& caller);

}  // namespace thermos
