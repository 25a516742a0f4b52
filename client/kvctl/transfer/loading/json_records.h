// Reads a file of JSON Lines as records.
#pragma once

#include "absl/status/status.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/transfer/loading/database_choice.h"
#include "client/kvctl/transfer/loading/record_sink.h"

namespace thermos::kvctl {

// Shows a progress bar with the label `activity`. A bad record is INVALID_ARGUMENT, with the file's
// name and the line.
absl::Status ReadJsonRecords(InputFile& file, const DatabaseChoice& choice, const char* activity,
                             const RecordSink& sink);

}  // namespace thermos::kvctl
