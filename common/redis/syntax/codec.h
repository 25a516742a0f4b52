// The names of the protocol's codec, for the code that serves Redis clients.
#pragma once

#include "common/resp/limits.h"
#include "common/resp/reply_reader.h"
#include "common/resp/reply_writer.h"
#include "common/resp/request_parser.h"

namespace thermos::redis {

using namespace resp;  // NOLINT(google-build-using-namespace)

}  // namespace thermos::redis
