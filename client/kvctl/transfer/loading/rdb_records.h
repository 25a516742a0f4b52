// Reads an RDB file as records.
#pragma once

#include "absl/status/statusor.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/transfer/loading/database_choice.h"
#include "client/kvctl/transfer/loading/record_sink.h"
#include "common/rdb/file_reader.h"

namespace thermos::kvctl {

// Shows a progress bar with the label `activity`. A fault of the file is INVALID_ARGUMENT, with its
// name and the offset. A file that was saved during a move of slots is OUT_OF_RANGE.
absl::StatusOr<rdb::FileSummary> ReadRdbRecords(InputFile& file, const DatabaseChoice& choice,
                                                const char* activity, const RecordSink& sink);

}  // namespace thermos::kvctl
