// How each program starts and ends.
#pragma once

#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"

namespace thermos {

struct ProgramInfo {
  std::string_view name;
  std::string_view usage;        // What --help prints above the flags.
  bool takes_arguments = false;  // Other than flags.
};

// Call first in main. Sets gflags from the environment (THERMOS_<FLAG>) and then from the command
// line, where --flagfile=FILE stands for that file's lines. Sends the log to standard error and
// ignores SIGPIPE. Exits after --help and --version, and with status 2 for wrong usage.
//
// Returns the other arguments: those that do not start with two dashes (so `-` and `-5` are
// arguments), and all after `--`.
std::vector<std::string> InitProgram(const ProgramInfo& program, int argc, char** argv);

// Prints "name: message" and exits with status 2.
[[noreturn]] void ExitWithUsageError(std::string_view message);

// The value that was parsed from --`flag`, or else a usage error.
template <typename T>
T FlagOrExit(std::string_view flag, absl::StatusOr<T> parsed) {
  if (parsed.ok()) return *std::move(parsed);
  ExitWithUsageError("--" + std::string(flag) + ": " + std::string(parsed.status().message()));
}

}  // namespace thermos
