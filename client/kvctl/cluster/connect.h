// Makes clients from --master, --mode, --timeout and the flags for credentials.
#pragma once

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/kvctl/cli/command_line.h"
#include "common/base/ids.h"
#include "common/security/identity.h"
#include "thermos/admin_client.h"
#include "thermos/client.h"

namespace thermos::kvctl {

absl::StatusOr<std::vector<std::string>> MastersOf(const ParsedCommand& command);

// From a file that holds one token.
absl::StatusOr<std::string> ReadToken(const std::string& path);

// For an rpc::Channel of the caller's own.
absl::StatusOr<security::Identity> IdentityFor(const ParsedCommand& command);

absl::StatusOr<std::unique_ptr<AdminClient>> ConnectAdmin(const ParsedCommand& command);

absl::StatusOr<v1::SlotMap> FetchSlotMap(const ParsedCommand& command);

// The index of the slot's partition.
int PartitionAt(const v1::SlotMap& map, Slot slot);

// Fails at once if no master can be reached, or the cluster has not formed.
absl::StatusOr<std::unique_ptr<Client>> ConnectClient(const ParsedCommand& command);

}  // namespace thermos::kvctl
