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

TEST(Resources, WithoutACgroupTheMachineCounts) {
  const ScratchFolder root;
  EXPECT_GE(UsableCores(root.path()), UsableCores());
  EXPECT_GT(UsableMemoryBytes(root.path()), ResidentBytes());
  EXPECT_GT(ResidentBytes(), 0);
}

}  // namespace
}  // namespace thermos
