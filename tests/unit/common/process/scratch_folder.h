#pragma once

#include <gtest/gtest.h>

#include <filesystem>
#include <fstream>
#include <string>

#include "common/process/resources.h"

namespace thermos {

// A folder that goes with its test.
class ScratchFolder {
 public:
  ~ScratchFolder() { std::filesystem::remove_all(path_); }

  const std::filesystem::path& path() const { return path_; }

  // Returns the file's path.
  std::string Write(const std::string& name, const std::string& content) {
    std::filesystem::create_directories((path_ / name).parent_path());
    std::ofstream(path_ / name) << content;
    return path_ / name;
  }

 private:
  const std::filesystem::path path_ = testing::TempDir() + "thermos" + std::to_string(RandomId());
};

}  // namespace thermos
