#include "common/redis/reply_list.h"

#include <utility>

namespace thermos::redis {

std::string_view ReplyList::TakeUpTo(ReplyId end) {
  const ReplyId first = std::exchange(taken_, end);
  if (first == end) return {};
  ReplyId id = first + 1;
  while (id < end && entries_[id].begin == entries_[id - 1].end) ++id;
  if (id == end) {
    const size_t begin = entries_[first].begin;
    return bytes_.view().substr(begin, entries_[end - 1].end - begin);
  }
  spare_.Clear();
  for (id = first; id < end; ++id) spare_.Append(Get(id));
  return spare_.view();
}

void ReplyList::Compact() {
  spare_.Clear();
  for (ReplyId id = taken_; id < entries_.size(); ++id) {
    const size_t begin = spare_.size();
    spare_.Append(Get(id));
    entries_[id].begin = begin;
    entries_[id].end = spare_.size();
  }
  bytes_.Swap(spare_);
  spare_.Clear();
}

void ReplyList::Clear() {
  entries_.clear();
  taken_ = 0;
  bytes_.Clear();
  spare_.Clear();
}

}  // namespace thermos::redis
