#include "cacheserver/request/buffer_source.h"

#include <glog/logging.h>

namespace thermos {
namespace {

[[noreturn]] void NeedsEveryPartition() {
  LOG(FATAL) << "a step on a whole database ran on one partition";
}

}  // namespace

size_t BufferSource::Count(Space /*database*/) { NeedsEveryPartition(); }
void BufferSource::List(const KeyFilter& /*filter*/, KeyVisitor /*visit*/) {
  NeedsEveryPartition();
}
void BufferSource::BeginClear() { NeedsEveryPartition(); }

}  // namespace thermos
