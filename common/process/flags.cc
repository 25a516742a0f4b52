#include "common/process/flags.h"

#include <gflags/gflags.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdlib>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <map>
#include <optional>
#include <set>
#include <sstream>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "common/base/quote.h"
#include "common/text/line_reader.h"

namespace thermos {
namespace {

using Flag = gflags::CommandLineFlagInfo;

constexpr size_t kMaxFlagFileBytes = 1 << 20;  // Stops a device or a data file, named by mistake.
constexpr size_t kHelpColumns = 80;

// The flags that were not defined in the source folders of gflags and glog.
std::map<std::string, Flag> OwnFlags() {
  std::vector<Flag> all;
  gflags::GetAllFlags(&all);
  const auto folder = [](const Flag& flag) {
    return std::filesystem::path(flag.filename).parent_path();
  };
  std::vector<std::filesystem::path> libraries;
  for (const Flag& flag : all) {
    if (flag.name == "flagfile" || flag.name == "logtostderr") libraries.push_back(folder(flag));
  }
  std::map<std::string, Flag> own;
  for (const Flag& flag : all) {
    if (std::ranges::count(libraries, folder(flag)) == 0) own.emplace(flag.name, flag);
  }
  return own;
}

std::string VariableOf(const std::string& flag) { return "THERMOS_" + absl::AsciiStrToUpper(flag); }

absl::Status Within(const std::string& place, const absl::Status& status) {
  return absl::InvalidArgumentError(absl::StrCat(place, ": ", status.message()));
}

absl::Status Set(const Flag& flag, const std::string& value) {
  // Such as the CR that a shell takes from a file of variables, and that would end up in a path.
  if (std::ranges::any_of(value, absl::ascii_iscntrl)) {
    return absl::InvalidArgumentError(
        absl::StrCat("--", flag.name, " has a control character: ", Quote(value)));
  }
  if (!gflags::SetCommandLineOption(flag.name.c_str(), value.c_str()).empty()) {
    return absl::OkStatus();
  }
  const char* wanted = "a whole number within its range";
  if (flag.type == "bool") wanted = "true or false";
  if (flag.type == "double") wanted = "a number";
  return absl::InvalidArgumentError(
      absl::StrCat("--", flag.name, " needs ", wanted, ", not ", Quote(value)));
}

// A word that starts with two dashes.
struct Assignment {
  explicit Assignment(const std::string& word) {
    const size_t equals = word.find('=');
    name = word.substr(0, equals).substr(2);
    std::ranges::replace(name, '-', '_');
    if (equals != std::string::npos) value = word.substr(equals + 1);
  }

  bool LacksValue() const {
    if (value) return false;
    const auto flags = OwnFlags();
    return name == "flagfile" || (flags.contains(name) && flags.at(name).type != "bool");
  }

  absl::Status Apply() const {
    if (LacksValue()) return absl::InvalidArgumentError("--" + name + " needs a value");
    const auto flags = OwnFlags();
    if (flags.contains(name)) return Set(flags.at(name), value.value_or("true"));
    if (name.starts_with("no") && !value) {
      const auto negated = flags.find(name.substr(2));
      if (negated != flags.end() && negated->second.type == "bool") {
        return Set(negated->second, "false");
      }
    }
    return absl::InvalidArgumentError("unknown flag " + Quote("--" + name) + "; see --help");
  }

  std::string name;
  std::optional<std::string> value;
};

absl::StatusOr<std::string> ReadFlagFile(const std::string& path) {
  std::ifstream file(path, std::ios::binary);
  std::string text(kMaxFlagFileBytes, '\0');
  file.read(text.data(), static_cast<std::streamsize>(text.size()));
  if (!file.eof()) {
    const char* cause = file ? "it has 1 MiB or more" : std::strerror(errno);
    return absl::InvalidArgumentError("cannot read the flag file " + Quote(path) + ": " + cause);
  }
  text.resize(file.gcount());
  absl::StatusOr<std::string> decoded = DecodeText(text);
  if (!decoded.ok())
    return absl::InvalidArgumentError(absl::StrCat(Quote(path), ", ", decoded.status().message()));
  return decoded;
}

// Where `what` first follows a space or a tab; or else the size of `text`.
size_t FindAfterBlank(const std::string& text, const std::string& what) {
  return std::min({text.find(" " + what), text.find("\t" + what), text.size()});
}

// The value in what follows a flag's name: `=value`, ` = value` or ` value`, perhaps in quotes, and
// perhaps with a comment after it.
absl::StatusOr<std::optional<std::string>> ValueIn(std::string rest) {
  const size_t start = std::min(rest.find_first_not_of(" \t"), rest.size());
  const bool has_equals = rest[start] == '=';
  if (has_equals) rest.erase(0, start + 1);
  std::optional<std::string> quoted;
  if (const size_t open = rest.find_first_not_of(" \t");
      open != std::string::npos && (rest[open] == '"' || rest[open] == '\'')) {
    const size_t close = rest.find(rest[open], open + 1);
    if (close == std::string::npos) return absl::InvalidArgumentError("a quote is not closed");
    quoted = rest.substr(open + 1, close - open - 1);
    rest.erase(0, close + 1);
  }
  rest.resize(FindAfterBlank(rest, "#"));
  if (FindAfterBlank(rest, "--") < rest.size() || rest.ends_with('\\')) {
    return absl::InvalidArgumentError(
        "write one flag on each line, without a backslash; or put the value in quotes");
  }
  absl::StripAsciiWhitespace(&rest);
  if (quoted && !rest.empty()) {
    return absl::InvalidArgumentError(Quote(rest) + " follows the closing quote");
  }
  if (quoted || (rest.empty() && !has_equals)) return quoted;
  return std::optional(rest);
}

absl::Status SetFlagFromLine(const std::string& line) {
  if (!line.starts_with("--")) {
    return absl::InvalidArgumentError(Quote(line) + " is not of the form --name=value");
  }
  const size_t name_end = std::min(line.find_first_of("= \t"), line.size());
  const absl::StatusOr<std::optional<std::string>> value = ValueIn(line.substr(name_end));
  if (!value.ok()) return value.status();
  Assignment assignment(line.substr(0, name_end));
  assignment.value = *value;
  if (assignment.name == "flagfile") {
    return absl::InvalidArgumentError("a flag file cannot name another");
  }
  return assignment.Apply();
}

absl::Status SetFlagsFromFile(const std::string& path) {
  const absl::StatusOr<std::string> text = ReadFlagFile(path);
  if (!text.ok()) return text.status();
  std::istringstream lines(*text);
  std::string line;
  for (int number = 1; std::getline(lines, line); ++number) {
    absl::StripAsciiWhitespace(&line);
    if (line.empty() || line.starts_with('#')) continue;
    if (const absl::Status status = SetFlagFromLine(line); !status.ok()) {
      return Within(absl::StrCat(Quote(path), ", line ", number), status);
    }
  }
  return absl::OkStatus();
}

std::string HelpEntry(const std::string& heading, const std::string& description) {
  const std::string indent(5, ' ');
  std::string entry = "  --" + heading + "\n";
  std::string line = indent;
  std::istringstream words(description);
  for (std::string word; words >> word;) {
    if (line.size() + word.size() >= kHelpColumns) {
      absl::StrAppend(&entry, line, "\n");
      line = indent;
    }
    absl::StrAppend(&line, " ", word);
  }
  return entry + line + "\n";
}

}  // namespace

absl::Status SetFlagsFromEnvironment() {
  if (const char* path = std::getenv("THERMOS_FLAGFILE")) {
    if (const absl::Status status = SetFlagsFromFile(path); !status.ok()) {
      return Within("THERMOS_FLAGFILE", status);
    }
  }
  for (const auto& [name, flag] : OwnFlags()) {
    const std::string variable = VariableOf(name);
    const char* value = std::getenv(variable.c_str());
    if (value == nullptr) continue;
    if (const absl::Status status = Set(flag, value); !status.ok()) return Within(variable, status);
  }
  return absl::OkStatus();
}

std::vector<std::string> UnknownVariables() {
  std::set<std::string> known = {VariableOf("flagfile")};
  for (const auto& [name, flag] : OwnFlags()) known.insert(VariableOf(name));
  std::vector<std::string> unknown;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    std::string name(*entry, std::strcspn(*entry, "="));
    if (name.starts_with(VariableOf("")) && !known.contains(name))
      unknown.push_back(std::move(name));
  }
  return unknown;
}

absl::StatusOr<CommandLine> SetFlagsFromCommandLine(std::span<const std::string> words) {
  CommandLine command;
  for (auto word = words.begin(); word != words.end(); ++word) {
    if (*word == "--") {
      command.arguments.insert(command.arguments.end(), word + 1, words.end());
      break;
    }
    if (*word == "--help" || (*word == "-h" && command.arguments.empty())) {
      command.help = true;
    } else if (*word == "--version") {
      command.version = true;
    } else if (!word->starts_with("--")) {
      command.arguments.push_back(*word);
    } else {
      Assignment assignment(*word);
      if (assignment.LacksValue() && word + 1 != words.end() && !word[1].starts_with("--")) {
        assignment.value = *++word;
      }
      absl::Status status = assignment.name == "flagfile" && assignment.value
                                ? SetFlagsFromFile(*assignment.value)
                                : assignment.Apply();
      if (!status.ok()) return status;
    }
  }
  return command;
}

std::string DescribeFlags() {
  std::string text;
  for (const auto& [name, flag] : OwnFlags()) {
    std::string value = flag.default_value;
    if (flag.type == "double") value = absl::StrCat(std::strtod(value.c_str(), nullptr));
    const bool is_switch = flag.type == "bool" && value == "false";
    text += HelpEntry(is_switch ? name : absl::StrCat(name, "=", value), flag.description);
  }
  return text + HelpEntry("flagfile=", "Reads flags from this file, one on each line.") +
         HelpEntry("version", "Prints the version.");
}

}  // namespace thermos
