#include <iostream>
#include <string>
#include <vector>

#include "client/kvctl/cli/completion.h"
#include "client/kvctl/commands.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/terminal/display.h"

namespace thermos::kvctl {
namespace {

absl::Status Run(const std::vector<std::string>& words) {
  if (words.size() == 1 && words.front() == "--version") {
    return Print("kvctl " THERMOS_VERSION "\n");
  }
  if (const std::string help = HelpFor(Commands(), words); !help.empty()) return Print(help);
  const absl::StatusOr<ParsedCommand> command = ParsedCommand::Parse(Commands(), words);
  if (!command.ok()) return command.status();
  return command->Run();
}

int ExitStatus(const absl::Status& status) {
  if (status.ok()) return 0;
  // A backslash here is already an escape.
  std::cerr << "kvctl: " << Escaped(std::string(status.message()), "\n\\") << "\n";
  if (absl::IsNotFound(status)) return 1;
  return absl::IsInvalidArgument(status) ? 2 : 3;
}

// Status 1 tells the shell to complete a path.
int Complete(std::span<const std::string> words) {
  const std::optional<std::string> lines = Completions(Commands(), words);
  return lines ? ExitStatus(Print(*lines)) : 1;
}

int Main(const std::vector<std::string>& words) {
  if (!words.empty() && words.front() == kCompleteWord)
    return Complete(std::span(words).subspan(1));
  return ExitStatus(Run(words));
}

}  // namespace
}  // namespace thermos::kvctl

int main(int argc, char** argv) { return thermos::kvctl::Main({argv + 1, argv + argc}); }
