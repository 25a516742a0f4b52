// What clients have asked for, by command, and which errors they have got.
#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstdint>
#include <functional>
#include <map>
#include <string>

namespace thermos::internal {
class CommandCounts;
}  // namespace thermos::internal

namespace thermos::metrics {

class Page;

// Of one process, or the sum of several.
struct CommandCounts {
  struct Command {
    // Bucket b has the calls that took over 2^(b-1) and up to 2^b microseconds. The first and the
    // last have all that are shorter or longer.
    static constexpr size_t kBuckets = 25;

    void AddCall(std::chrono::nanoseconds time) {
      const auto whole_us = static_cast<uint64_t>(std::max<int64_t>(time.count() - 1, 0)) / 1000;
      ++calls_by_time[std::min<size_t>(std::bit_width(whole_us), kBuckets - 1)];
      nanoseconds += time.count();
    }
    uint64_t calls() const;
    Command& operator+=(const Command& other);

    uint64_t nanoseconds = 0;
    uint64_t failed = 0;    // Of the calls, those that ended in an error.
    uint64_t rejected = 0;  // These did not run, and are not among the calls.
    std::array<uint64_t, kBuckets> calls_by_time{};
  };
  using ByName = std::map<std::string, uint64_t, std::less<>>;

  static CommandCounts Of(const internal::CommandCounts& proto);
  void WriteTo(internal::CommandCounts& proto) const;
  void WriteTo(Page& page) const;
  CommandCounts& operator+=(const CommandCounts& other);

  std::map<std::string, Command, std::less<>> commands;
  ByName errors;   // By code, such as WRONGTYPE.
  ByName unknown;  // Requests for commands that Thermos does not have.
};

}  // namespace thermos::metrics
