// The replies to a pipeline, which come about in any order and leave in the order of the requests.
#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

#include "common/base/byte_buffer.h"
#include "common/resp/reply_writer.h"

namespace thermos::redis {

// Counts from 0.
using ReplyId = size_t;

class ReplyList {
 public:
  size_t size() const { return entries_.size(); }
  // What has been written and not yet dropped by Compact or Clear.
  size_t bytes() const { return bytes_.size(); }
  size_t held_bytes() const { return bytes_.capacity() + spare_.capacity(); }

  // Keeps a place for a reply.
  ReplyId Add(Protocol protocol) {
    entries_.push_back({.protocol = protocol});
    return entries_.size() - 1;
  }

  // What `write` gives its ReplyWriter becomes the reply, in place of any that was there.
  template <typename Function>
  void Write(ReplyId id, Function&& write) {
    Entry& entry = entries_[id];
    entry.begin = bytes_.size();
    ReplyWriter writer(bytes_, entry.protocol);
    write(writer);
    entry.end = bytes_.size();
  }
  void WriteError(ReplyId id, std::string_view text) {
    Write(id, [text](ReplyWriter& out) { out.Error(text); });
  }

  // Views are valid until the next call that changes the list.
  std::string_view Get(ReplyId id) const {
    return bytes_.view().substr(entries_[id].begin, entries_[id].end - entries_[id].begin);
  }

  // The replies before `end` that have not been taken yet. Copies nothing if they were written in
  // order, once each.
  std::string_view TakeUpTo(ReplyId end);

  // Frees the room of the replies that were taken.
  void Compact();
  void Clear();

 private:
  struct Entry {
    size_t begin = 0;
    size_t end = 0;
    Protocol protocol = Protocol::kResp2;
  };

  std::vector<Entry> entries_;
  ReplyId taken_ = 0;
  ByteBuffer bytes_;
  ByteBuffer spare_;
};

}  // namespace thermos::redis
