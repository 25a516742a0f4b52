// Sets the program's gflags. gflags' own parser exits with status 1, skips mistakes in a flag file,
// and accepts dozens of flags of its own and of glog's.
#pragma once

#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"

namespace thermos {

struct CommandLine {
  bool help = false;
  bool version = false;
  std::vector<std::string> arguments;
};

// From each THERMOS_<FLAG> that is set.
absl::Status SetFlagsFromEnvironment();

// The names of the THERMOS_ variables that are set and stand for no flag.
std::vector<std::string> UnknownVariables();

// Takes --name=value, --name value, and for a boolean --name and --noname. Dashes in a name stand
// for underscores. A flag file has one flag on a line, whose value may be in quotes, and
// comments that start with #.
absl::StatusOr<CommandLine> SetFlagsFromCommandLine(std::span<const std::string> words);

// Each flag with its default and description.
std::string DescribeFlags();

}  // namespace thermos
