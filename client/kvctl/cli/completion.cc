#include "client/kvctl/cli/completion.h"

#include <algorithm>
#include <array>
#include <map>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace thermos::kvctl {
namespace {

// Bash cuts its own words at = and :, so this one reads the line.
constexpr std::string_view kBashScript = R"sh(_kvctl() {
  local line=${COMP_LINE:0:COMP_POINT} words found word
  read -ra words <<<"$line"
  if [[ $line == *[[:space:]] ]]; then words+=(""); fi
  COMPREPLY=()
  if ! found=$("${1/#\~/$HOME}" __complete "${words[@]:1}" 2>/dev/null); then
    compopt -o default
    return
  fi
  while IFS=$'\t' read -r word _; do
    if [[ $word == *= ]]; then compopt -o nospace; else word=${word#*=}; fi
    if [[ $word ]]; then COMPREPLY+=("$word"); fi
  done <<<"$found"
}
complete -F _kvctl kvctl
)sh";

constexpr std::string_view kZshScript = R"sh(#compdef kvctl
_kvctl() {
  local found
  local -a all whole open
  if ! found=$(${~words[1]} __complete "${(@)words[2,CURRENT]}" 2>/dev/null); then
    compset -P '--*='
    _files
    return
  fi
  all=(${(f)${found//$'\t'/:}})
  open=(${(M)all:#[^:]#=:*})
  whole=(${all:|open})
  _describe kvctl whole -- open -S ''
}
if [[ $funcstack[1] == _kvctl ]]; then _kvctl "$@"; else compdef _kvctl kvctl; fi
)sh";

constexpr std::string_view kFishScript = R"sh(function __kvctl_complete
    set -l words (commandline -opc)
    set -l last (commandline -ct)
    $words[1] __complete $words[2..] "$last" 2>/dev/null
end
complete -c kvctl -f -a '(__kvctl_complete)'
complete -c kvctl -n 'not __kvctl_complete >/dev/null' -F
)sh";

// Descriptions by word.
using Candidates = std::map<std::string, std::string>;

bool NamesAPath(const std::string& placeholder) {
  return absl::StrContains(placeholder, "FILE") || absl::StrContains(placeholder, "DIR");
}

// Choices are written with | between them.
void AddChoices(const std::string& prefix, const std::string& choices, Candidates& candidates) {
  if (!absl::StrContains(choices, "|")) return;
  for (const auto choice : absl::StrSplit(choices, '|')) candidates[absl::StrCat(prefix, choice)];
}

void AddCommandWords(std::span<const Command> commands, const std::string& typed,
                     Candidates& candidates) {
  for (const Command& command : commands) {
    if (!command.name.starts_with(typed)) continue;
    const std::string rest = command.name.substr(typed.size());
    const size_t space = rest.find(' ');
    std::string& description = candidates[rest.substr(0, space)];
    absl::StrAppend(&description, description.empty() ? "" : ", ",
                    space == std::string::npos ? command.summary : rest.substr(space + 1));
  }
}

void AddFlagNames(const Command& command, Candidates& candidates) {
  for (const Flag& flag : command.flags) {
    candidates[absl::StrCat("--", flag.name, flag.kind == Flag::kSwitch ? "" : "=")] = flag.help;
  }
}

std::optional<Candidates> CandidatesFor(std::span<const Command> commands,
                                        std::span<const std::string> before,
                                        const std::string& last) {
  const SortedWords sorted = SortWords(commands, before);
  std::string typed;
  for (const std::string& word : sorted.plain) absl::StrAppend(&typed, word, " ");
  const auto command = std::ranges::find_if(
      commands, [&](const Command& each) { return typed.starts_with(each.name + " "); });
  const bool is_flag = last.starts_with('-') && std::ranges::count(before, "--") == 0 &&
                       sorted.awaiting_value == nullptr;
  const size_t equals = is_flag ? last.find('=') : std::string::npos;
  const Flag* flag = sorted.awaiting_value;
  if (equals != std::string::npos) {
    flag = SortWords(commands, std::array{last.substr(0, equals)}).awaiting_value;
  }
  Candidates candidates;
  if (flag != nullptr) {
    if (NamesAPath(flag->value_name)) return std::nullopt;
    AddChoices(is_flag ? last.substr(0, equals + 1) : "", flag->value_name, candidates);
  } else if (is_flag) {
    candidates["--help"] = "Show flags and examples";
    if (command != commands.end()) AddFlagNames(*command, candidates);
    if (typed.empty()) {
      candidates.insert({{"--master=", "The master"}, {"--version", "Show the version"}});
    }
  } else if (command != commands.end()) {
    if (NamesAPath(command->arguments)) return std::nullopt;
    if (typed == command->name + " ") AddChoices("", command->arguments, candidates);
    for (const std::string& word : command->suggestions) candidates[word];
  } else {
    constexpr std::string_view kHelp = "help ";
    AddCommandWords(commands, typed.substr(typed.starts_with(kHelp) ? kHelp.size() : 0),
                    candidates);
    if (typed.empty()) candidates["help"] = "Show a command's flags and examples";
  }
  return candidates;
}

}  // namespace

std::optional<std::string_view> CompletionScript(std::string_view shell) {
  if (shell == "bash") return kBashScript;
  if (shell == "zsh") return kZshScript;
  if (shell == "fish") return kFishScript;
  return std::nullopt;
}

std::optional<std::string> Completions(std::span<const Command> commands,
                                       std::span<const std::string> words) {
  if (words.empty()) return "";
  const std::optional<Candidates> candidates =
      CandidatesFor(commands, words.first(words.size() - 1), words.back());
  if (!candidates) return std::nullopt;
  std::string lines;
  for (const auto& [word, description] : *candidates) {
    if (word.starts_with(words.back())) absl::StrAppend(&lines, word, "\t", description, "\n");
  }
  return lines;
}

}  // namespace thermos::kvctl
