#include "service/base/resources.h"

#include <filesystem>
#include <fstream>
#include <string>

#include "gtest/gtest.h"
#include "tests/support/temp_dir.h"

namespace depcache::service {
namespace {

class CgroupTest : public ::testing::Test {
 protected:
  void Write(const std::string& path, const std::string& text) {
    const std::filesystem::path file = root_ / path;
    std::filesystem::create_directories(file.parent_path());
    std::ofstream(file, std::ios::app) << text << "\n";
  }
  void Join(const std::string& line) { Write("proc/self/cgroup", line); }
  void Mount(const std::string& top, const std::string& point,
             const std::string& kind) {
    Write("proc/self/mountinfo",
          "30 23 0:26 " + top + " " + point + " rw,nosuid shared:4 - " + kind);
  }
  void MountVersion2() { Mount("/", "/cg", "cgroup2 cgroup2 rw,nsdelegate"); }
  CgroupLimits Read() const { return ReadCgroupLimits(root_.path()); }

  test::TempDir root_;
};

TEST_F(CgroupTest, WithoutProcThereIsNoLimit) {
  EXPECT_EQ(Read().cores, std::nullopt);
  EXPECT_EQ(Read().memory, std::nullopt);
}

TEST_F(CgroupTest, AContainerOfVersion2HasItsLimitsAtTheTop) {
  Join("0::/");
  MountVersion2();
  Write("cg/cpu.max", "150000 100000");
  Write("cg/memory.max", "209715200");
  Write("cg/memory.high", "max");
  EXPECT_EQ(Read().cores, 2);
  EXPECT_EQ(Read().memory, 209715200);
}

TEST_F(CgroupTest, TheTightestOfNestedLimitsCounts) {
  Join("0::/a.slice/b:c/d");
  MountVersion2();
  Write("cg/a.slice/cpu.max", "10000 100000");
  Write("cg/a.slice/memory.max", "9000");
  Write("cg/a.slice/b:c/memory.high", "5000");
  Write("cg/a.slice/b:c/d/cpu.max", "400000 100000");
  Write("cg/a.slice/b:c/d/memory.max", "7000");
  Write("cg/a.slice/sibling/memory.max", "1");
  EXPECT_EQ(Read().cores, 1);
  EXPECT_EQ(Read().memory, 5000);
}

TEST_F(CgroupTest, Version1MayShareHierarchiesAndMountOnlyAPartOfThem) {
  Join(
      "5:cpuset:/other\n4:cpu,cpuacct:/docker/x/inner\n3:memory:/docker/"
      "x\n0::/");
  Mount("/", "/set", "cgroup cgroup rw,cpuset");
  Mount("/docker/x", "/cpu\\040acct", "cgroup cgroup rw,cpu,cpuacct");
  Mount("/docker/x", "/memory", "cgroup cgroup rw,memory");
  MountVersion2();
  Write("cpu acct/cpu.cfs_quota_us", "300000");
  Write("cpu acct/cpu.cfs_period_us", "100000");
  Write("cpu acct/inner/cpu.cfs_quota_us", "-1");
  Write("cpu acct/inner/cpu.cfs_period_us", "100000");
  Write("memory/memory.limit_in_bytes", "8192");
  EXPECT_EQ(Read().cores, 3);
  EXPECT_EQ(Read().memory, 8192);
  Write("memory/memory.stat", "cache 1\nhierarchical_memory_limit 4096\nrss 2");
  EXPECT_EQ(Read().memory, 4096);
}

TEST_F(CgroupTest, UnlimitedAndMalformedFilesSetNoLimit) {
  Join("3:memory:/\n0::/a\nnonsense");
  MountVersion2();
  Mount("/", "/memory", "cgroup cgroup rw,memory");
  Write("proc/self/mountinfo", "cut short");
  Write("memory/memory.limit_in_bytes", "9223372036854771712");
  Write("memory/memory.stat", "hierarchical_memory_limit");
  Write("cg/cpu.max", "max 100000");
  Write("cg/a/cpu.max", "100000 0");
  Write("cg/a/memory.max", "lots");
  EXPECT_EQ(Read().cores, std::nullopt);
  EXPECT_EQ(Read().memory, std::nullopt);
}

TEST_F(CgroupTest, AMountOfAnotherGroupIsIgnored) {
  Join("0::/docker/xy");
  Mount("/docker/x", "/cg", "cgroup2 cgroup2 rw");
  Write("cg/memory.max", "4096");
  EXPECT_EQ(Read().memory, std::nullopt);
}

}  // namespace
}  // namespace depcache::service
