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

// The least memory that a server runs in. A cacheserver can use about a third of it for data.
inline constexpr uint64_t kMinServerMemoryBytes = uint64_t{96} << 20;

// The default --max_memory for each of `servers` that share `usable_bytes`. A quarter is left to
// the kernel, the page cache of the disk log, messages in transit and other programs.
uint64_t DefaultMemoryBytes(uint64_t usable_bytes, uint32_t servers = 1);

// A name for the physical or virtual machine, made from the kernel's boot id. Unlike a host name,
// it is the same in all containers on one host. Unlike /etc/machine-id, it differs between clones
// of one image. It changes when the host boots, and is empty if /proc does not tell.
std::string MachineName(const std::filesystem::path& root = "/");

uint64_t ResidentBytes();

// From the kernel's random source. Never 0.
uint64_t RandomId();

// Raises the limit on open descriptors as far as the process may, and returns the limit.
size_t RaiseDescriptorLimit();

}  // namespace thermos
