// CONFIG, which gives Redis's names to a few of the cluster's settings.
#pragma once

#include "common/redis/cluster_call.h"

namespace thermos::redis {

void ConfigGet(Args args, Session& session, ReplyWriter& out);
void SetConfig(const ClusterCall& call);

}  // namespace thermos::redis
