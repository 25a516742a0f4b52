// The replies to a pipeline, which come about in any order and leave in the order of the requests.
#pragma once

#include <chrono>
#include <cstddef>
#include <string_view>
#include <vector>

#include "common/base/byte_buffer.h"
#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// Counts from 0.
using ReplyId = size_t;

// How a reply has come about, for the counts by command and the slow log.
struct ReplyTrace {
  enum class Way : uint8_t { kRan, kRefused, kQueued, kForwarded };

  std::chrono::nanoseconds ran_for{0};
  Way way = Way::kRan;
};

class ReplyList {
 public:
  explicit ReplyList(size_t max_reply_bytes) : max_reply_bytes_(max_reply_bytes) {}

  size_t max_reply_bytes() const { return max_reply_bytes_; }
  size_t size() const { return ranges_.size(); }
  // What has been written and not yet dropped by Compact or Clear.
  size_t bytes() const { return bytes_.size(); }

  // Keeps a place for a reply.
  ReplyId Add(Protocol protocol) {
    ranges_.push_back({.protocol = protocol});
    return ranges_.size() - 1;
  }

  // What `write` gives its ReplyWriter becomes the reply, in place of any that was there.
  template <typename Function>
  void Write(ReplyId id, Function&& write) {
    Range& range = ranges_[id];
    range.begin = bytes_.size();
    ReplyWriter writer(bytes_, range.protocol, max_reply_bytes_);
    write(writer);
    range.end = bytes_.size();
  }
  void WriteError(ReplyId id, std::string_view text) {
    Write(id, [text](ReplyWriter& out) { out.Error(text); });
  }

  Protocol protocol(ReplyId id) const { return ranges_[id].protocol; }
  ReplyTrace& trace(ReplyId id) { return ranges_[id].trace; }

  // For a caller that appends replies itself, and then says where each lies.
  ByteBuffer& buffer() { return bytes_; }
  void Place(ReplyId id, size_t begin, size_t end) {
    ranges_[id].begin = begin;
    ranges_[id].end = end;
  }

  // Views are valid until the next call that changes the list.
  std::string_view Get(ReplyId id) const {
    return bytes_.view().substr(ranges_[id].begin, ranges_[id].end - ranges_[id].begin);
  }

  // The replies before `end` that have not been taken yet. Copies nothing if they were written in
  // order, once each.
  std::string_view TakeUpTo(ReplyId end);

  // Frees the room of the replies that were taken.
  void Compact();
  void Clear();

 private:
  struct Range {
    size_t begin = 0;
    size_t end = 0;
    Protocol protocol = Protocol::kResp2;
    ReplyTrace trace;
  };

  const size_t max_reply_bytes_;
  std::vector<Range> ranges_;
  ReplyId taken_ = 0;
  ByteBuffer bytes_;
  ByteBuffer spare_;
};

}  // namespace thermos::redis
