// A transport for protocols that pipeline requests over plain TCP.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <string>
#include <string_view>

#include "client/kvctl/bench/load/transport.h"
#include "common/base/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace thermos::kvctl {

// How such a protocol spells requests and replies.
class Dialect {
 public:
  struct Greeting {
    std::string request;
    std::string reply;  // The only right one.
  };

  virtual ~Dialect() = default;

  // What a new connection says first.
  virtual Greeting Greet() const = 0;
  // Appends the batch's requests, and returns how many replies they get.
  virtual size_t Encode(const Batch& batch, ByteBuffer& out) const = 0;
  // Checks the batch's reply number `index` into `counts`, if `input` starts with all of it.
  virtual resp::Parsed Check(const Batch& batch, size_t index, std::string_view input,
                             ReplyCounts& counts) const = 0;

 protected:
  template <typename... Parts>
  static void Append(ByteBuffer& out, const Parts&... parts) {
    const size_t bytes = (parts.size() + ...);
    char* next = out.Reserve(bytes);
    ((next = std::copy_n(parts.data(), parts.size(), next)), ...);
    out.Commit(bytes);
  }

  // The length of the parts if `input` starts with them, and else 0.
  template <typename... Parts>
  static size_t Match(std::string_view input, const Parts&... parts) {
    const size_t bytes = (parts.size() + ...);
    const auto skip = [&input](std::string_view part) {
      const bool found = input.starts_with(part);
      input.remove_prefix(part.size());
      return found;
    };
    return input.size() >= bytes && (skip(parts) && ...) ? bytes : 0;
  }
};

// `timeout` is for making a connection.
std::unique_ptr<Transport> MakeSocketTransport(Layout layout, std::unique_ptr<Dialect> dialect,
                                               Duration timeout);

}  // namespace thermos::kvctl
