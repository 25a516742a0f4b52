// Shell completion. The scripts only ask kvctl, so they hold for every version of it.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

// The scripts run `kvctl __complete WORD...`, with the words after `kvctl` up to the cursor.
inline constexpr std::string_view kCompleteWord = "__complete";

// Nothing for a shell that has none.
std::optional<std::string_view> CompletionScript(std::string_view shell);

// What the last of `words` may become: on each line a word, a tab and its description. Nothing if
// it is a path, which is left to the shell.
std::optional<std::string> Completions(std::span<const Command> commands,
                                       std::span<const std::string> words);

}  // namespace thermos::kvctl
