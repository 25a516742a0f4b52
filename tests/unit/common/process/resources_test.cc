#include "common/process/resources.h"

#include <gtest/gtest.h>

#include "tests/unit/common/process/scratch_folder.h"

namespace thermos {
namespace {

TEST(Resources, TheTightestCgroupOnTheWayUpCounts) {
  ScratchFolder root;
  root.Write("proc/self/cgroup", "0::/pod/box\n");
  root.Write("sys/fs/cgroup/pod/memory.max", "4096\n");
  root.Write("sys/fs/cgroup/pod/box/memory.max", "max\n");
  root.Write("sys/fs/cgroup/pod/cpu.max", "max 100000\n");
  root.Write("sys/fs/cgroup/pod/box/cpu.max", "50000 100000\n");
  EXPECT_EQ(UsableMemoryBytes(root.path()), 4096);
  EXPECT_EQ(UsableCores(root.path()), 1);
}

TEST(Resources, CgroupsOfVersion1CountToo) {
  ScratchFolder root;
  root.Write("proc/self/cgroup", "3:cpu,cpuacct:/docker/1\n2:memory:/docker/1\n");
  root.Write("sys/fs/cgroup/memory/memory.limit_in_bytes", "8192\n");
  root.Write("sys/fs/cgroup/cpu/cpu.cfs_quota_us", "100000\n");
  root.Write("sys/fs/cgroup/cpu/cpu.cfs_period_us", "100000\n");
  EXPECT_EQ(UsableMemoryBytes(root.path()), 8192);
  EXPECT_EQ(UsableCores(root.path()), 1);
}

TEST(Resources, TheLimitAtWhichACgroupIsThrottledCounts) {
  ScratchFolder root;
  root.Write("proc/self/cgroup", "0::/service\n");
  root.Write("sys/fs/cgroup/service/memory.max", "8192\n");
  root.Write("sys/fs/cgroup/service/memory.high", "4096\n");
  EXPECT_EQ(UsableMemoryBytes(root.path()), 4096);
}

TEST(Resources, ServersLeaveAQuarterOfTheMemoryUnlessTheyNeedItToStart) {
  constexpr uint64_t kMebibyte = 1 << 20;
  EXPECT_EQ(DefaultMemoryBytes(4000 * kMebibyte), 3000 * kMebibyte);
  EXPECT_EQ(DefaultMemoryBytes(4000 * kMebibyte, 5), 600 * kMebibyte);
  EXPECT_EQ(DefaultMemoryBytes(100 * kMebibyte), kMinServerMemoryBytes);
  EXPECT_LT(DefaultMemoryBytes(90 * kMebibyte), kMinServerMemoryBytes);
}

TEST(Resources, AMachineIsNamedAfterItsBoot) {
  ScratchFolder root;
  EXPECT_EQ(MachineName(root.path()), "");
  root.Write("proc/sys/kernel/random/boot_id", "0a1b2c3d-4e5f-4071-8293-a4b5c6d7e8f9\n");
  EXPECT_EQ(MachineName(root.path()), "boot-0a1b2c3d-4e5f");
}

TEST(Resources, WithoutACgroupTheMachineCounts) {
  const ScratchFolder root;
  EXPECT_GE(UsableCores(root.path()), UsableCores());
  EXPECT_GT(UsableMemoryBytes(root.path()), ResidentBytes());
  EXPECT_GT(ResidentBytes(), 0);
}

}  // namespace
}  // namespace thermos
