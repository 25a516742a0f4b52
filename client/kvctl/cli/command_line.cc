#include "client/kvctl/cli/command_line.h"

#include <glog/logging.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <algorithm>
#include <optional>

#include "absl/strings/match.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "client/kvctl/terminal/display.h"
#include "common/base/duration_text.h"
#include "common/base/quote.h"
#include "common/text/byte_size.h"

namespace thermos::kvctl {
namespace {

template <typename... Parts>
absl::Status Wrong(const Parts&... parts) {
  return absl::InvalidArgumentError(absl::StrCat(parts...));
}

const Flag* FindFlag(std::span<const Command> commands, std::string_view name) {
  for (const Command& command : commands) {
    const auto found = std::ranges::find(command.flags, name, &Flag::name);
    if (found != command.flags.end()) return &*found;
  }
  return nullptr;
}

std::optional<uint64_t> ParseNumber(const Flag& flag, const std::string& text) {
  if (flag.kind == Flag::kSize) {
    const absl::StatusOr<uint64_t> size = ParseByteSize(text);
    return size.ok() ? std::optional(*size) : std::nullopt;
  }
  uint64_t number = 0;
  return absl::SimpleAtoi(text, &number) ? std::optional(number) : std::nullopt;
}

std::optional<std::chrono::milliseconds> ParseTime(const std::string& text) {
  const std::optional<Duration> time = ParseDuration(text);
  if (!time || *time < std::chrono::milliseconds(1)) return std::nullopt;
  return std::chrono::floor<std::chrono::milliseconds>(*time);
}

// What the flag takes, if `text` is not that; else empty.
std::string Expected(const Flag& flag, const std::string& text) {
  if (flag.kind == Flag::kChoice) {
    const std::vector<std::string> choices = absl::StrSplit(flag.value_name, '|');
    if (std::ranges::count(choices, text) == 0) return absl::StrJoin(choices, " or ");
  } else if (flag.kind == Flag::kNumber || flag.kind == Flag::kSize) {
    const std::optional<uint64_t> number = ParseNumber(flag, text);
    if (!number || *number < flag.least || *number > flag.most) {
      return absl::StrCat(flag.kind == Flag::kSize ? "a size in bytes" : "a number", " from ",
                          flag.least, " to ", flag.most);
    }
  } else if (flag.kind == Flag::kDuration && !ParseTime(text)) {
    return "a time with its unit, such as 500ms, 30s, 24h or 7d, from 1ms to 100 years";
  }
  return "";
}

// CLI11 would take the word after `--name=` for its value. So a word that ends in = gets a NUL,
// which no argument can hold, and loses it again afterwards.
std::string Padded(const std::string& word) { return word.ends_with('=') ? word + '\0' : word; }
std::string Unpadded(const std::string& word) { return word.substr(0, word.find('\0')); }

std::string FlagName(const std::string& word) {
  return absl::StrReplaceAll(word.substr(2, word.find('=') - 2), {{"-", "_"}});
}

void AddFlag(CLI::App& app, const Flag& flag) {
  std::string names = "--" + flag.name;
  if (app.get_option_no_throw(names) != nullptr) return;
  if (absl::StrContains(names, "_")) names += absl::StrReplaceAll("," + names, {{"_", "-"}});
  (flag.kind == Flag::kSwitch ? app.add_flag(names) : app.add_option(names))->take_last();
}

std::vector<std::string> WordsOf(const Command& command) {
  return absl::StrSplit(command.name, ' ');
}

const Command* FindCommand(std::span<const Command> commands, std::span<const std::string> plain) {
  const auto found = std::ranges::find_if(commands, [&](const Command& command) {
    const std::vector<std::string> name = WordsOf(command);
    return name.size() <= plain.size() && std::ranges::equal(name, plain.first(name.size()));
  });
  return found == commands.end() ? nullptr : &*found;
}

absl::Status NoSuchCommand(std::span<const Command> commands, std::span<const std::string> plain) {
  if (plain.empty()) return Wrong("no command; `kvctl help` lists them");
  std::vector<std::string> second_words;
  for (const Command& command : commands) {
    if (WordsOf(command).front() == plain.front()) second_words.push_back(WordsOf(command).back());
  }
  if (second_words.empty()) {
    return Wrong("unknown command ", Quote(plain.front()), "; `kvctl help` lists them");
  }
  return Wrong("`", plain.front(), "` needs one of: ", absl::StrJoin(second_words, ", "));
}

std::string Synopsis(const Command& command) {
  return absl::StrCat(command.name, command.arguments.empty() ? "" : " ", command.arguments);
}

// `text` goes on a line that has `indent` characters already.
std::string Folded(const std::string& text, size_t indent) {
  constexpr size_t kHelpColumns = 80;
  return absl::StrJoin(Wrapped({{text}}, kHelpColumns - indent), "\n" + std::string(indent, ' '),
                       [](std::string* out, const TonedLine& line) { *out += line.text; });
}

std::string CommandHelp(const Command& command) {
  std::string text = absl::StrCat("Usage: kvctl ", Synopsis(command), "\n\n", command.summary,
                                  ".\n", command.flags.empty() ? "" : "\nFlags:\n");
  for (const Flag& flag : command.flags) {
    constexpr size_t kIndent = 6;
    std::string help = flag.help;
    if (!flag.default_value.empty()) absl::StrAppend(&help, " (default: ", flag.default_value, ")");
    absl::StrAppend(&text, "  --", flag.name, flag.kind == Flag::kSwitch ? "" : "=",
                    flag.value_name, "\n", std::string(kIndent, ' '), Folded(help, kIndent), "\n");
  }
  return absl::StrCat(text, "\nExamples:\n  ", absl::StrJoin(command.examples, "\n  "), "\n");
}

std::string Overview(std::span<const Command> commands) {
  size_t indent = 0;
  for (const Command& command : commands) indent = std::max(indent, Synopsis(command).size() + 4);
  std::string rows;
  for (const Command& command : commands) {
    std::string start = "  " + Synopsis(command);
    start.resize(indent, ' ');
    absl::StrAppend(&rows, start, Folded(command.summary, indent), "\n");
  }
  return absl::StrCat("Usage: kvctl [--master=HOST:PORT] COMMAND\n\nCommands:\n", rows,
                      "\n`kvctl help COMMAND` shows a command's flags, with examples.\n"
                      "`kvctl --version` shows the version.\n"
                      "Exit status: 0 done, 1 key not found, 2 wrong usage or input,\n"
                      "3 the cluster refused or could not be reached.\n");
}

}  // namespace

// The commands are not CLI11's subcommands, and their arguments not its positionals. Those would
// give a meaning to keys and values such as `-x`, `++` and `[a,b]`.
SortedWords SortWords(std::span<const Command> commands, std::span<const std::string> words) {
  CLI::App app;
  app.allow_extras()->set_help_flag();
  for (const Command& command : commands) {
    for (const Flag& flag : command.flags) AddFlag(app, flag);
  }
  std::vector<std::string> reversed(words.size());
  std::ranges::transform(words, reversed.rbegin(), Padded);
  SortedWords sorted;
  try {
    app.parse(reversed);
  } catch (const CLI::ArgumentMismatch&) {
    sorted.awaiting_value = FindFlag(commands, FlagName(words.back()));
  }
  for (const CLI::Option* option : app.parse_order()) {
    const std::string& value = option->results().back();
    auto& given = sorted.flags[option->get_lnames().front()];
    if (option->get_expected_min() > 0 || value != "true") given = Unpadded(value);
  }
  if (sorted.awaiting_value != nullptr) sorted.flags[sorted.awaiting_value->name].reset();
  bool flags_ended = false;
  for (const std::string& word : app.remaining()) {
    if (flags_ended || !word.starts_with("--")) {
      sorted.plain.push_back(Unpadded(word));
    } else if (flags_ended = word == "--"; !flags_ended) {
      sorted.flags[FlagName(word)];
    }
  }
  return sorted;
}

absl::StatusOr<ParsedCommand> ParsedCommand::Parse(std::span<const Command> commands,
                                                   std::span<const std::string> words) {
  const SortedWords sorted = SortWords(commands, words);
  const Command* command = FindCommand(commands, sorted.plain);
  if (command == nullptr) return NoSuchCommand(commands, sorted.plain);
  ParsedCommand parsed;
  parsed.command_ = command;
  for (const auto& [name, value] : sorted.flags) {
    const Flag* flag = FindFlag({command, 1}, name);
    if (flag == nullptr) {
      return Wrong("`", command->name, "` has no flag --", Escaped(name), "; see `kvctl help ",
                   command->name, "`");
    }
    if (value.has_value() == (flag->kind == Flag::kSwitch)) {
      return Wrong("--", name, value ? " takes no value" : " needs a value");
    }
    const std::string text = value.value_or("");
    if (const std::string expected = Expected(*flag, text); !expected.empty()) {
      return Wrong("--", name, " takes ", expected, ", not ", Quote(text));
    }
    parsed.given_[name] = text;
  }
  parsed.arguments_.assign(sorted.plain.begin() + WordsOf(*command).size(), sorted.plain.end());
  const size_t count = parsed.arguments_.size();
  if (count < command->least_arguments || count > command->most_arguments) {
    return Wrong(count < command->least_arguments ? "too few" : "too many",
                 " arguments; usage: kvctl ", Synopsis(*command));
  }
  return parsed;
}

const std::string& ParsedCommand::Text(const std::string& flag) const {
  const Flag* known = FindFlag({command_, 1}, flag);
  CHECK(known != nullptr) << flag;
  return Has(flag) ? given_.at(flag) : known->default_value;
}

uint64_t ParsedCommand::Number(const std::string& flag) const {
  const std::string& text = Text(flag);
  return ParseNumber(*FindFlag({command_, 1}, flag), text).value_or(0);
}

std::chrono::milliseconds ParsedCommand::Time(const std::string& flag) const {
  return ParseTime(Text(flag)).value_or(std::chrono::milliseconds(0));
}

std::string HelpFor(std::span<const Command> commands, std::span<const std::string> words) {
  const SortedWords sorted = SortWords(commands, words);
  std::span<const std::string> plain = sorted.plain;
  if (!plain.empty() && (plain.front() == "help" || plain.front() == "-h")) {
    plain = plain.subspan(1);
  } else if (!sorted.flags.contains("help")) {
    return "";
  }
  const Command* command = FindCommand(commands, plain);
  return command == nullptr ? Overview(commands) : CommandHelp(*command);
}

}  // namespace thermos::kvctl
