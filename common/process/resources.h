// What the machine gives this process.
#pragma once

#include <cstdint>
#include <filesystem>

namespace thermos {

// `root` is where /proc and /sys are found.

// The cores of the affinity mask, or the cgroup's quota rounded up if that is less.
int UsableCores(const std::filesystem::path& root = "/");

// The machine's memory, or the cgroup's limit if that is less.
uint64_t UsableMemoryBytes(const std::filesystem::path& root = "/");

uint64_t ResidentBytes();

// From the kernel's random source. Never 0.
uint64_t RandomId();

// Takes all the descriptors that the process may have, and says how many that is.
size_t RaiseDescriptorLimit();

}  // namespace thermos
