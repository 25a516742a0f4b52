// The parts of a cluster's status that `status` and `top` both show.
#pragma once

#include <string>
#include <vector>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/json_output.h"
#include "thermos/v1/admin.pb.h"

namespace thermos::kvctl {

Json StatusJson(const v1::ClusterStatus& status);

// The state, what it means, what to do, and the work under way.
std::vector<TonedLine> ShortSummary(const v1::ClusterStatus& status);

// The same, and then the masters, and what a power cut or the loss of a machine or zone would do.
std::vector<TonedLine> Summary(const v1::ClusterStatus& status);

// Its name, and in brackets what is special about it.
std::string Label(const v1::ClusterStatus::Server& server, bool with_machine = false);

// "(dead)" or "(stopped)", for one that is not alive.
const char* DownLabel(const v1::ClusterStatus::Server& server);

}  // namespace thermos::kvctl
