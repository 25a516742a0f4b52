#include "cacheserver/store/system_memory.h"

#include <glog/logging.h>
#include <sys/mman.h>
#include <unistd.h>

#include <memory>

namespace thermos {

size_t PageBytes() {
  static const auto bytes = static_cast<size_t>(sysconf(_SC_PAGESIZE));
  return bytes;
}

std::span<char> MapPages(size_t bytes, PageSize page_size) {
  void* start = mmap(nullptr, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  PCHECK(start != MAP_FAILED) << "The system has no " << bytes << " bytes of memory left";
  // Only advice: it fails on a kernel without huge pages, and nothing is lost.
  madvise(start, bytes, page_size == PageSize::kHuge ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
  return {static_cast<char*>(start), bytes};
}

void UnmapPages(std::span<char> mapping) { PCHECK(munmap(mapping.data(), mapping.size()) == 0); }

void DiscardPages(std::span<char> range) {
  void* start = range.data();
  size_t bytes = range.size();
  if (std::align(PageBytes(), PageBytes(), start, bytes) == nullptr) return;
  // Fails for locked memory, which then just stays resident.
  madvise(start, bytes - bytes % PageBytes(), MADV_DONTNEED);
}

}  // namespace thermos
