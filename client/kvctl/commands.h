// kvctl's commands. The code of a failure picks the exit status: 1 for NOT_FOUND, 2 for
// INVALID_ARGUMENT, and 3 for any other.
#pragma once

#include <span>

#include "client/kvctl/cli/command_line.h"

namespace thermos::kvctl {

std::span<const Command> Commands();

}  // namespace thermos::kvctl
