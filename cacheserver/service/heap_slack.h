// How much free memory malloc keeps.
#pragma once

#include <cstddef>

namespace thermos {

// malloc_trim leaves the top of each thread's arena, and by itself glibc lets that grow to 64 MiB.
// This bounds it for the whole process. For one thread.
class HeapSlack {
 public:
  explicit HeapSlack(size_t memory_limit);

  // Back at the usual slack, an arena shrinks when its thread next frees something large.
  void SetDecoding(bool decoding);

 private:
  const size_t decoding_bytes_;
  bool decoding_ = false;
};

}  // namespace thermos
