// What the machine gives this process.
#pragma once

#include <cstdint>
#include <filesystem>
#include <string>

namespace thermos {

// `root` is where /proc and /sys are found.

// The cores of the affinity mask, or the cgroup's quota rounded up if that is less.
int UsableCores(const std::filesystem::path& root = "/");

// The machine's memory, or less if the cgroup is killed or throttled at less.
uint64_t UsableMemoryBytes(const std::filesystem::path& root = "/");

// The least that a server runs in. It leaves a cacheserver about a third for data.
inline constexpr uint64_t kMinServerMemoryBytes = uint64_t{96} << 20;

// What each of `servers` takes of `usable_bytes` unless it is told otherwise. A quarter is left to
// the kernel, the page cache of the disk log, messages in transit and other programs.
uint64_t DefaultMemoryBytes(uint64_t usable_bytes, uint32_t servers = 1);

// Names the running kernel. Containers on one host share it, though their host names differ, and
// clones of one image do not, though their /etc/machine-id may be the same. It changes when the
// host boots. Empty if /proc does not tell.
std::string MachineName(const std::filesystem::path& root = "/");

uint64_t ResidentBytes();

// From the kernel's random source. Never 0.
uint64_t RandomId();

// Takes all the descriptors that the process may have, and says how many that is.
size_t RaiseDescriptorLimit();

}  // namespace thermos
