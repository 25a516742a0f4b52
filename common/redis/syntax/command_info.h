// The replies that come from the command table: COMMAND with its subcommands, and HELP.
#pragma once

#include <string_view>

#include "common/redis/syntax/codec.h"

namespace thermos::redis {

// No names stand for all commands.
void WriteCommandInfo(Args names, ReplyWriter& out);
void WriteCommandDocs(Args names, ReplyWriter& out);

void WriteCommandCount(ReplyWriter& out);
void WriteCommandKeys(Args request, ReplyWriter& out);

// Lists the subcommands of `parent`.
void WriteHelp(std::string_view parent, ReplyWriter& out);

}  // namespace thermos::redis
