// Commands, each with flags of its own.
#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"

namespace thermos::kvctl {

struct Flag {
  enum Kind {
    kSwitch,    // Takes no value.
    kText,      // Any value.
    kChoice,    // One of the words in `value_name`, which has | between them.
    kNumber,    // From `least` to `most`.
    kSize,      // Bytes, with or without a unit, from `least` to `most`.
    kDuration,  // Positive, with a unit.
  };

  std::string name;
  Kind kind = kSwitch;
  std::string value_name;
  std::string default_value;  // Empty for none.
  std::string help;
  uint64_t least = 0;
  uint64_t most = UINT64_MAX;
};

class ParsedCommand;

struct Command {
  static constexpr size_t kAnyNumber = SIZE_MAX;

  std::string name;       // One word or two.
  std::string arguments;  // As help shows them.
  size_t least_arguments = 0;
  size_t most_arguments = 0;
  std::string summary;
  std::vector<Flag> flags;
  std::vector<std::string> examples;
  absl::Status (*run)(const ParsedCommand&) = nullptr;
  std::vector<std::string> suggestions = {};  // Arguments that completion offers.
};

// The words of a command line, sorted into flags and other words but not yet checked.
struct SortedWords {
  std::vector<std::string> plain;  // The command's name and its arguments.
  // Values by name, with _ for -. Of a flag that is given twice, the last counts.
  std::map<std::string, std::optional<std::string>> flags;
  const Flag* awaiting_value = nullptr;  // The last word, if that is a flag that takes the next.
};
// Flags may come before the command, so a name must take a value in every command or in none.
SortedWords SortWords(std::span<const Command> commands, std::span<const std::string> words);

// A command line that has been checked against its command.
class ParsedCommand {
 public:
  // Flags may stand anywhere before a `--`, as --name=value or --name value, with - or _ in the
  // name. Anything else that starts with one dash is an argument. Fails with INVALID_ARGUMENT.
  static absl::StatusOr<ParsedCommand> Parse(std::span<const Command> commands,
                                             std::span<const std::string> words);

  absl::Status Run() const { return command_->run(*this); }

  // All that the command has, given or not.
  const std::vector<Flag>& flags() const { return command_->flags; }
  const std::vector<std::string>& arguments() const { return arguments_; }

  // Whether the flag was given.
  bool Has(const std::string& flag) const { return given_.contains(flag); }
  // These return a flag's value, or else its default. The command must have the flag. Without a
  // value or a default, they return zero or the empty string.
  const std::string& Text(const std::string& flag) const;
  uint64_t Number(const std::string& flag) const;
  std::chrono::milliseconds Time(const std::string& flag) const;

 private:
  const Command* command_ = nullptr;
  std::vector<std::string> arguments_;
  std::map<std::string, std::string> given_;
};

// The text that `words` ask for with `help`, --help or -h; empty if they do not.
std::string HelpFor(std::span<const Command> commands, std::span<const std::string> words);

}  // namespace thermos::kvctl
