// What a benchmark sends, and what it makes of the replies.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "client/kvctl/bench/load/workload.h"
#include "common/map/slot.h"

namespace thermos::kvctl {

// A read of a key, or a write of one of the values that the workload has for it.
struct KeyOperation {
  std::string_view key() const { return {key_bytes.data(), key_bytes.size()}; }

  Workload::KeyBytes key_bytes{};
  uint32_t number = 0;
  bool write = false;
  uint8_t variant = 0;
};

// Operations that go to one server in one write.
struct Batch {
  size_t server = 0;
  std::vector<KeyOperation> operations;
};

// Which server has which keys.
class Layout {
 public:
  // Takes the address of each slot's server.
  explicit Layout(const std::vector<std::string>& address_of_slot) {
    for (const std::string& address : address_of_slot) {
      server_of_slot_.push_back(std::ranges::find(addresses_, address) - addresses_.begin());
      if (server_of_slot_.back() == addresses_.size()) addresses_.push_back(address);
    }
  }
  static Layout OfOneServer(const std::string& address) {
    return Layout(std::vector<std::string>(kSlotCount, address));
  }

  // A server's number is its index in this list.
  const std::vector<std::string>& addresses() const { return addresses_; }
  size_t servers() const { return addresses_.size(); }
  size_t ServerOf(std::string_view key) const {
    return servers() == 1 ? 0 : server_of_slot_[Raw(SlotOf(key))];
  }

 private:
  std::vector<std::string> addresses_;
  std::vector<uint16_t> server_of_slot_;
};

struct ReplyCounts {
  void Pass(const KeyOperation& operation) { ++(operation.write ? writes : reads); }
  void Fail(std::string_view why) {
    if (errors++ == 0) first_error = why;
  }
  void FailMissing(const KeyOperation& read) { Fail(std::string(read.key()) + " is missing"); }
  void FailWrong(const KeyOperation& read) {
    Fail(std::string(read.key()) + " has the wrong value");
  }

  uint64_t passed() const { return reads + writes; }

  uint64_t reads = 0;  // These two count only the operations that got the right reply.
  uint64_t writes = 0;
  uint64_t errors = 0;
  std::string first_error;
};

}  // namespace thermos::kvctl
