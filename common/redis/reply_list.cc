#include "common/redis/reply_list.h"

#include <utility>

namespace thermos::redis {

std::string_view ReplyList::TakeUpTo(ReplyId end) {
  const ReplyId first = std::exchange(taken_, end);
  if (first == end) return {};
  ReplyId id = first + 1;
  while (id < end && ranges_[id].begin == ranges_[id - 1].end) ++id;
  if (id == end) {
    const size_t begin = ranges_[first].begin;
    return bytes_.view().substr(begin, ranges_[end - 1].end - begin);
  }
  spare_.Clear();
  for (id = first; id < end; ++id) spare_.Append(Get(id));
  return spare_.view();
}

void ReplyList::Compact() {
  if (bytes_.empty()) return;
  spare_.Clear();
  for (ReplyId id = taken_; id < ranges_.size(); ++id) {
    const size_t begin = spare_.size();
    spare_.Append(Get(id));
    ranges_[id].begin = begin;
    ranges_[id].end = spare_.size();
  }
  bytes_.Swap(spare_);
  spare_.Clear();
}

void ReplyList::Clear() {
  ranges_.clear();
  taken_ = 0;
  bytes_.Clear();
  spare_.Clear();
}

}  // namespace thermos::redis
