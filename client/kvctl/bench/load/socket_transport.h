// A transport for protocols that pipeline requests over plain TCP.
#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "client/kvctl/bench/load/transport.h"
#include "common/base/byte_buffer.h"
#include "common/resp/request_parser.h"

namespace thermos::kvctl {

// Encodes the requests and checks the replies of such a protocol.
class ProtocolCodec {
 public:
  struct Greeting {
    std::string request;
    std::string reply;  // The only right one.
  };

  virtual ~ProtocolCodec() = default;

  // What a new connection says first.
  virtual Greeting Greet() const = 0;
  // Appends the batch's requests, and returns how many replies they get.
  virtual size_t Encode(const Batch& batch, ByteBuffer& out) const = 0;
  // Checks the batch's reply number `index` and adds it to `counts`, if `input` starts with all of
  // it.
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

  // RESP and memcached both write a value as a mark, its length and CRLF, and then its bytes and
  // CRLF.
  static void AppendValue(ByteBuffer& out, std::string_view mark, std::string_view value) {
    Append(out, mark, absl::AlphaNum(value.size()), kEnd, value, kEnd);
  }
  // If `input` starts with a whole value in that form, removes it and returns its bytes.
  static std::optional<std::string_view> TakeValue(std::string_view& input, std::string_view mark);

  static constexpr std::string_view kEnd = "\r\n";
};

// `timeout` is for making a connection.
std::unique_ptr<Transport> MakeSocketTransport(Layout layout, std::unique_ptr<ProtocolCodec> codec,
                                               Duration timeout);

}  // namespace thermos::kvctl
