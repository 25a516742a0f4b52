#include "common/process/resources.h"

#include <fcntl.h>
#include <glog/logging.h>
#include <sched.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cstdlib>
#include <cstring>
#include <fstream>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/numbers.h"
#include "absl/strings/str_split.h"

namespace thermos {
namespace {

using std::filesystem::path;

// Empty for a missing file, and for "max" and -1, which mean that there is no limit.
std::optional<uint64_t> ReadNumber(const path& file, int word_index = 0) {
  std::ifstream in(file);
  std::string word;
  for (int i = 0; i <= word_index; ++i) in >> word;
  uint64_t number = 0;
  if (!in || !absl::SimpleAtoi(word, &number)) return std::nullopt;
  return number;
}

// The folders whose limits bind this process: its cgroup's and each ancestor's, in version 2 and in
// version 1. In a container, only the topmost folder of each hierarchy exists.
std::vector<path> CgroupFolders(const path& root, const std::string& controller) {
  std::vector<path> folders;
  std::ifstream memberships(root / "proc/self/cgroup");
  for (std::string line; std::getline(memberships, line);) {
    const std::vector<std::string> fields = absl::StrSplit(line, absl::MaxSplits(':', 2));
    if (fields.size() != 3) continue;
    path folder = root / "sys/fs/cgroup";
    if (!fields[1].empty()) {
      if (("," + fields[1] + ",").find("," + controller + ",") == std::string::npos) continue;
      folder /= controller;
    }
    folders.push_back(folder);
    for (const path& name : path(fields[2]).relative_path()) folders.push_back(folder /= name);
  }
  return folders;
}

uint64_t AffinityCores() {
  cpu_set_t cores;
  if (sched_getaffinity(0, sizeof(cores), &cores) == 0) return CPU_COUNT(&cores);
  return sysconf(_SC_NPROCESSORS_ONLN);
}

uint64_t PageBytes() { return sysconf(_SC_PAGESIZE); }

}  // namespace

int UsableCores(const path& root) {
  uint64_t cores = AffinityCores();
  const auto limit = [&](std::optional<uint64_t> quota, std::optional<uint64_t> period) {
    if (quota > 0U && period > 0U) cores = std::min(cores, (*quota + *period - 1) / *period);
  };
  for (const path& folder : CgroupFolders(root, "cpu")) {
    limit(ReadNumber(folder / "cpu.max", 0), ReadNumber(folder / "cpu.max", 1));
    limit(ReadNumber(folder / "cpu.cfs_quota_us"), ReadNumber(folder / "cpu.cfs_period_us"));
  }
  return static_cast<int>(cores);
}

uint64_t UsableMemoryBytes(const path& root) {
  uint64_t bytes = sysconf(_SC_PHYS_PAGES) * PageBytes();
  for (const path& folder : CgroupFolders(root, "memory")) {
    for (const char* file : {"memory.max", "memory.high", "memory.limit_in_bytes"}) {
      bytes = std::min(bytes, ReadNumber(folder / file).value_or(bytes));
    }
  }
  return bytes;
}

uint64_t DefaultMemoryBytes(uint64_t usable_bytes, uint32_t servers) {
  return std::max(usable_bytes / 4 * 3 / servers, std::min(usable_bytes, kMinServerMemoryBytes));
}

std::string MachineName(const path& root) {
  constexpr size_t kShownBytes = 13;  // 48 random bits, which are short enough for a table.
  std::string boot_id;
  std::ifstream(root / "proc/sys/kernel/random/boot_id") >> boot_id;
  return boot_id.empty() ? "" : "boot-" + boot_id.substr(0, kShownBytes);
}

// A cacheserver asks at every tick, and opening the file would be most of the cost.
uint64_t ResidentBytes() {
  static const int statm = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
  std::array<char, 64> text{};
  if (pread(statm, text.data(), text.size() - 1, 0) <= 0) return 0;
  const char* const second_field = std::strchr(text.data(), ' ');
  return second_field == nullptr ? 0 : std::strtoull(second_field, nullptr, 10) * PageBytes();
}

uint64_t RandomId() {
  uint64_t id = 0;
  while (id == 0) PCHECK(getrandom(&id, sizeof(id), 0) >= 0 || errno == EINTR);
  return id;
}

size_t RaiseDescriptorLimit() {
  rlimit limit{};
  getrlimit(RLIMIT_NOFILE, &limit);
  const rlimit raised{limit.rlim_max, limit.rlim_max};
  return setrlimit(RLIMIT_NOFILE, &raised) == 0 ? raised.rlim_cur : limit.rlim_cur;
}

}  // namespace thermos
