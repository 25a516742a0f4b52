// Writes replies in the version of the protocol that a client has asked for.
#pragma once

#include <algorithm>
#include <cstdint>
#include <string>
#include <string_view>

#include "common/base/byte_buffer.h"
#include "common/resp/limits.h"
#include "common/resp/request_parser.h"

namespace thermos::resp {

enum class Protocol : uint8_t { kResp2 = 2, kResp3 = 3 };

class ReplyWriter {
 public:
  // Appends to `out`. Bytes that would take the reply past `room` are counted but not written, so a
  // caller that gives `room` must compare size() with it at the end.
  ReplyWriter(ByteBuffer& out, Protocol protocol, size_t limit = kMaxReplyBytes,
              size_t room = SIZE_MAX)
      : out_(out), start_(out.size()), limit_(limit), room_(room), protocol_(protocol) {}

  // The largest reply that the server sends. A command whose reply can be larger checks that.
  size_t limit() const { return limit_; }
  // Writes the error for a reply that would pass the limit.
  void TooLarge();
  bool is_too_large() const { return size() > limit_; }
  // Counts bytes as written, for a reply that is known to pass the room.
  void Omit(size_t bytes) { omitted_ += bytes; }

  Protocol protocol() const { return protocol_; }
  void set_protocol(Protocol protocol) { protocol_ = protocol; }

  // The size of the reply so far, including bytes that were only counted.
  size_t size() const { return out_.size() - start_ + omitted_; }
  // What has been written since size() was `place`. Empty if any bytes were only counted.
  std::string_view Since(size_t place) const {
    return omitted_ == 0 ? out_.view().substr(start_ + place) : std::string_view();
  }
  // Takes back all but the first `size` bytes.
  void Truncate(size_t size) { out_.Truncate(start_ + size); }

  void Ok() { Encoded("+OK\r\n"); }
  void Status(std::string_view text) { Line('+', text); }
  // `text` starts with a code such as ERR, and may hold any bytes.
  void Error(std::string_view text) { Line('-', text); }
  void Integer(int64_t value) { Header(':', value); }
  void Bulk(std::string_view bytes);
  // Writes a bulk string, and returns where the caller must put its bytes. Null if there is no
  // room.
  char* BulkOfSize(size_t size);
  // With all the digits that it takes to read it back, as Redis 7.0 writes scores.
  void Double(double value);
  void DoubleAsWritten(std::string_view digits) { resp3() ? Line(',', digits) : Bulk(digits); }
  // Lines for people to read.
  void Text(std::string_view text);
  void Null() { Encoded(resp3() ? "_\r\n" : "$-1\r\n"); }
  void NullArray() { Encoded(resp3() ? "_\r\n" : "*-1\r\n"); }

  // Each is followed by its elements.
  void Array(size_t count) { Header('*', count); }
  void Set(size_t count) { Header(resp3() ? '~' : '*', count); }
  void Map(size_t pairs) { resp3() ? Header('%', pairs) : Array(2 * pairs); }

  // Starts an array of pairs, which RESP2 flattens. Call Pair before each of them.
  void Pairs(size_t count) { Array(resp3() ? count : 2 * count); }
  void Pair() {
    if (resp3()) Array(2);
  }
  void Push(size_t count) { Header(resp3() ? '>' : '*', count); }
  // Inserts what `write` adds at the offset `place` of the reply. This is for a header whose count
  // is known only after its elements have been written.
  template <typename Function>
  void InsertAt(size_t place, Function&& write) {
    const size_t end = out_.size();
    write();
    if (omitted_ == 0)
      std::rotate(out_.data() + start_ + place, out_.data() + end, out_.data() + out_.size());
  }

  // A map's entry.
  void Field(std::string_view name, std::string_view value);
  void Field(std::string_view name, int64_t value);

  // An array of bulk strings, which is also the form of a request.
  void Bulks(Args words);

  void Encoded(std::string_view bytes) {
    if (HasRoomFor(bytes.size())) out_.Append(bytes);
  }

 private:
  bool resp3() const { return protocol_ == Protocol::kResp3; }
  // If there is no room, this counts the bytes as omitted.
  bool HasRoomFor(size_t bytes) {
    if (room_ == SIZE_MAX || size() + bytes <= room_) return true;
    Omit(bytes);
    return false;
  }
  void Header(char type, int64_t number);
  void Line(char type, std::string_view text);

  ByteBuffer& out_;
  size_t start_;
  size_t limit_;
  size_t room_;
  size_t omitted_ = 0;
  Protocol protocol_;
};

// As ReplyWriter::Double has it.
std::string DoubleText(double value);

}  // namespace thermos::resp
