// CLIENT, which names, lists and ends the connections of a port.
#pragma once

#include "common/redis/cluster_call.h"

namespace thermos::redis {

// False if it has written an error.
bool SetClientName(std::string_view name, Session& session, ReplyWriter& out);

void ClientId(Args args, Session& session, ReplyWriter& out);
void ClientSetName(Args args, Session& session, ReplyWriter& out);
void ClientGetName(Args args, Session& session, ReplyWriter& out);
void ClientSetInfo(Args args, Session& session, ReplyWriter& out);
void ClientInfo(Args args, Session& session, ReplyWriter& out);
void ClientList(Args args, Session& session, ReplyWriter& out);
void KillClients(const ClusterCall& call);

}  // namespace thermos::redis
