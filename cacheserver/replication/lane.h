#pragma once

namespace thermos {

// A server has two one-way streams to each peer, so that a copy never delays a lease.
enum class Lane { kLog, kBulk };

}  // namespace thermos
