// Slower ways of calling Kv than the client library's, for measuring what the library saves.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "client/channel/channel.h"
#include "thermos/client.h"

namespace thermos::kvctl {

// Starts a batch of gets and puts. The callback gets a result for each, on any thread, and only
// then may the next batch start.
using Caller = std::function<void(v1::BatchRequest, Client::BatchCallback)>;

// Makes a call for each operation, on a thread of its own, and tries nothing again.
Caller MakeUnaryCaller(const rpc::Channel& server, Duration timeout);

// Keeps no slot map: it sends each batch to the next server in turn, and follows a MOVED. A batch's
// keys must share a server. `channels` lead to `addresses`.
Caller MakeRoundRobinCaller(rpc::StreamThread& thread, const std::vector<std::string>& addresses,
                            const std::vector<rpc::Channel>& channels);

}  // namespace thermos::kvctl
