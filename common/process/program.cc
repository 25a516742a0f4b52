#include "common/process/program.h"

#include <glog/logging.h>

#include <csignal>
#include <cstdlib>
#include <iostream>

#include "common/base/quote.h"
#include "common/process/flags.h"

namespace thermos {
namespace {

std::string& ProgramName() {
  static auto* name = new std::string("thermos");  // glog keeps a pointer into it.
  return *name;
}

// Exits without running the destructors of globals, which other threads may still be using.
[[noreturn]] void Exit(int status) {
  std::cout.flush();
  std::_Exit(status);
}

void PrintHelp(std::string_view usage) {
  std::cout << usage << (usage.ends_with('\n') ? "" : "\n") << "\nFlags, with their defaults:\n"
            << DescribeFlags()
            << "\nThe environment variable THERMOS_<FLAG>, in capitals, also sets a flag.\n";
}

}  // namespace

std::vector<std::string> InitProgram(const ProgramInfo& program, int argc, char** argv) {
  ProgramName() = program.name;
  FLAGS_logtostderr = true;
  google::InitGoogleLogging(ProgramName().c_str());
  std::signal(SIGPIPE, SIG_IGN);

  const absl::Status environment = SetFlagsFromEnvironment();
  absl::StatusOr<CommandLine> command =
      SetFlagsFromCommandLine(std::vector<std::string>(argv + 1, argv + argc));
  if (!command.ok()) ExitWithUsageError(std::string(command.status().message()));
  if (command->help) {
    PrintHelp(program.usage);
    Exit(0);
  }
  if (command->version) {
    std::cout << program.name << " " << THERMOS_VERSION << "\n";
    Exit(0);
  }
  if (!environment.ok()) ExitWithUsageError(std::string(environment.message()));
  if (!program.takes_arguments && !command->arguments.empty()) {
    ExitWithUsageError("unexpected argument " + Quote(command->arguments.front()) +
                       ": flags are written --name=value; see --help");
  }
  return std::move(command->arguments);
}

void ExitWithUsageError(std::string_view message) {
  std::cerr << ProgramName() << ": " << message << "\n";
  Exit(2);
}

}  // namespace thermos
