// Shell completion. The scripts get their candidates from kvctl, so they work with every version of
// it.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

// The scripts run `kvctl __complete WORD...`, with the words after `kvctl` up to the cursor.
inline constexpr std::string_view kCompleteWord = "__complete";

// The script for `shell`, or nothing for a shell that is not supported.
std::optional<std::string_view> CompletionScript(std::string_view shell);

// The completions of the last of `words`: on each line a word, a tab and its description. Returns
// nothing if the word is a path, which the shell completes itself.
std::optional<std::string> Completions(std::span<const Command> commands,
                                       std::span<const std::string> words);

}  // namespace thermos::kvctl
