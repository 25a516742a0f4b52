#include "common/redis/syntax/command.h"

#include <array>

#include "absl/strings/ascii.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// A hash table of the commands, with so much room that nearly each is found at the first probe.
class CommandIndex {
 public:
  CommandIndex() {
    for (const Command& command : AllCommands()) {
      size_t place = Hash(command.name);
      while (places_[place].command != nullptr) place = (place + 1) % kPlaces;
      const Command* const next = &command + 1;
      const bool has_subcommands = !command.is_subcommand() &&
                                   next != std::to_address(AllCommands().end()) &&
                                   next->is_subcommand();
      places_[place] = {&command, has_subcommands, command.is_subcommand()};
    }
  }

  struct Place {
    const Command* command = nullptr;
    bool has_subcommands = false;
    bool is_subcommand = false;
  };

  const Place& Find(std::string_view name) const {
    size_t place = Hash(name);
    while (places_[place].command != nullptr && !IsWord(name, places_[place].command->name)) {
      place = (place + 1) % kPlaces;
    }
    return places_[place];
  }

 private:
  static constexpr size_t kPlaces = 2048;

  static size_t Hash(std::string_view name) {
    if (name.empty()) return 0;
    constexpr char kCaseBit = 'a' - 'A';
    return ((name.front() | kCaseBit) * 571 + (name[name.size() / 2] | kCaseBit) * 149 +
            (name.back() | kCaseBit) * 31 + name.size() * 977) %
           kPlaces;
  }

  std::array<Place, kPlaces> places_{};
};

const CommandIndex& Index() {
  static const CommandIndex index;
  return index;
}

std::string UnknownCommandError(Args args) {
  std::string shown;
  for (size_t i = 1; i < args.size() && shown.size() < kMaxEchoBytes; ++i) {
    shown += "'" + Echo(args[i], kMaxEchoBytes - shown.size()) + "' ";
  }
  return "ERR unknown command '" + Echo(args[0]) + "', with args beginning with: " + shown;
}

}  // namespace

const Command* FindCommand(std::string_view name) { return Index().Find(name).command; }

const Command* IdentifyCommand(Args args) {
  const CommandIndex::Place& entry = Index().Find(args[0]);
  if (entry.is_subcommand) return nullptr;
  if (!entry.has_subcommands || args.size() == 1) return entry.command;
  return FindCommand(std::string(entry.command->name) + "|" +
                     std::string(args[1].substr(0, kMaxEchoBytes)));
}

const Command* ResolveCommand(Args args, std::string& error) {
  const Command* const command = IdentifyCommand(args);
  if (command != nullptr && command->Accepts(args.size())) return command;
  if (command != nullptr) {
    error = ArityError(command->name);
  } else if (const Command* const parent = IdentifyCommand(args.first(1))) {
    error = "ERR unknown subcommand '" + Echo(args[1]) + "'. Try " +
            absl::AsciiStrToUpper(std::string(parent->name)) + " HELP.";
  } else {
    error = UnknownCommandError(args);
  }
  return nullptr;
}

std::string ArityError(std::string_view name) {
  return "ERR wrong number of arguments for '" + std::string(name) + "' command";
}

}  // namespace thermos::redis
