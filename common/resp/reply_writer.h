// Writes replies in the version of the protocol that a client has asked for.
#pragma once

#include <cstdint>
#include <string_view>

#include "common/base/byte_buffer.h"
#include "common/resp/limits.h"
#include "common/resp/request_parser.h"

namespace thermos::resp {

enum class Protocol : uint8_t { kResp2 = 2, kResp3 = 3 };

class ReplyWriter {
 public:
  // Appends to `out`. A bulk string that would pass `room` is only counted, so the caller must
  // check the size in the end.
  ReplyWriter(ByteBuffer& out, Protocol protocol, size_t limit = kMaxReplyBytes,
              size_t room = SIZE_MAX)
      : out_(out), start_(out.size()), limit_(limit), room_(room), protocol_(protocol) {}

  // The largest reply that the server sends. A command whose reply can be larger checks that.
  size_t limit() const { return limit_; }
  void TooLarge();

  Protocol protocol() const { return protocol_; }
  void set_protocol(Protocol protocol) { protocol_ = protocol; }

  // How much it has written, and taking back all but the first `size` bytes of that.
  size_t size() const { return out_.size() - start_ + omitted_; }
  void Truncate(size_t size) { out_.Truncate(start_ + size); }

  void Ok() { Encoded("+OK\r\n"); }
  void Status(std::string_view text) { Line('+', text); }
  // `text` starts with a code such as ERR, and may hold any bytes.
  void Error(std::string_view text) { Line('-', text); }
  void Integer(int64_t value) { Header(':', value); }
  void Bulk(std::string_view bytes);
  // Lines for people to read.
  void Text(std::string_view text);
  void Null() { Encoded(resp3() ? "_\r\n" : "$-1\r\n"); }
  void NullArray() { Encoded(resp3() ? "_\r\n" : "*-1\r\n"); }

  // Each is followed by its elements.
  void Array(size_t count) { Header('*', count); }
  void Set(size_t count) { Header(resp3() ? '~' : '*', count); }
  void Map(size_t pairs) { resp3() ? Header('%', pairs) : Array(2 * pairs); }

  // A map's entry.
  void Field(std::string_view name, std::string_view value);
  void Field(std::string_view name, int64_t value);

  // An array of bulk strings, which is also the form of a request.
  void Bulks(Args words);

  void Encoded(std::string_view bytes) { out_.Append(bytes); }

 private:
  bool resp3() const { return protocol_ == Protocol::kResp3; }
  void Header(char type, int64_t number);
  void Line(char type, std::string_view text);

  ByteBuffer& out_;
  size_t start_;
  size_t limit_;
  size_t room_;
  size_t omitted_ = 0;
  Protocol protocol_;
};

}  // namespace thermos::resp
