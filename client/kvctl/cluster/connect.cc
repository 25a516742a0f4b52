#include "client/kvctl/cluster/connect.h"

#include <algorithm>
#include <cstdlib>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "client/library/identity.h"
#include "common/base/quote.h"
#include "common/security/watched_files.h"
#include "common/text/address.h"

namespace thermos::kvctl {
namespace {

std::string FromEnvironment(const std::string& name) {
  const char* const value = getenv(("THERMOS_" + absl::AsciiStrToUpper(name)).c_str());
  return value != nullptr ? value : "";
}

// The token is never a flag, which every user of the machine could see.
absl::StatusOr<Credentials> CredentialsOf(const ParsedCommand& command) {
  const auto setting = [&command](const std::string& name) {
    return command.Has(name) ? command.Text(name) : FromEnvironment(name);
  };
  const std::string token_file = setting("token_file");
  absl::StatusOr<std::string> token =
      token_file.empty() ? FromEnvironment("token") : ReadToken(token_file);
  if (!token.ok()) return token.status();
  absl::StripAsciiWhitespace(&*token);
  return Credentials{*std::move(token), setting("tls_ca_file"), setting("tls_server_name")};
}

}  // namespace

absl::StatusOr<std::vector<std::string>> MastersOf(const ParsedCommand& command) {
  const char* variable = command.Has("master") ? nullptr : getenv("THERMOS_MASTER");
  auto masters = ParseAddressList(variable != nullptr ? variable : command.Text("master"));
  if (masters.ok()) return masters;
  return absl::InvalidArgumentError(absl::StrCat(
      variable != nullptr ? "THERMOS_MASTER" : "--master", ": ", masters.status().message()));
}

absl::StatusOr<std::string> ReadToken(const std::string& path) {
  absl::StatusOr<std::string> text = security::ReadSecretFile(path);
  if (!text.ok()) return text;
  absl::StripAsciiWhitespace(&*text);
  const absl::Status form = security::CheckTokenForm(*text);
  if (form.ok()) return text;
  return absl::InvalidArgumentError(
      absl::StrCat(Quote(path), " must hold one token and nothing else: ", form.message()));
}

absl::StatusOr<security::Identity> IdentityFor(const ParsedCommand& command) {
  const absl::StatusOr<Credentials> credentials = CredentialsOf(command);
  if (!credentials.ok()) return credentials.status();
  return IdentityOf(*credentials);
}

absl::StatusOr<std::unique_ptr<AdminClient>> ConnectAdmin(const ParsedCommand& command) {
  const auto masters = MastersOf(command);
  if (!masters.ok()) return masters.status();
  const absl::StatusOr<Credentials> credentials = CredentialsOf(command);
  if (!credentials.ok()) return credentials.status();
  return AdminClient::Create(*masters, command.Time("timeout"), *credentials);
}

absl::StatusOr<v1::SlotMap> FetchSlotMap(const ParsedCommand& command) {
  const auto admin = ConnectAdmin(command);
  if (!admin.ok()) return admin.status();
  return (*admin)->GetSlotMap();
}

int PartitionAt(const v1::SlotMap& map, Slot slot) {
  const auto& partitions = map.partitions();
  const auto is_before = [&](const auto& partition) { return partition.last_slot() < Raw(slot); };
  return std::partition_point(partitions.begin(), partitions.end(), is_before) - partitions.begin();
}

absl::StatusOr<std::unique_ptr<Client>> ConnectClient(const ParsedCommand& command) {
  // Client::Connect would keep trying for the whole timeout.
  if (const auto map = FetchSlotMap(command); !map.ok()) return map.status();
  const absl::StatusOr<Credentials> credentials = CredentialsOf(command);
  if (!credentials.ok()) return credentials.status();
  using Mode = ClientOptions::Mode;
  return Client::Connect({.masters = *MastersOf(command),
                          .mode = command.Text("mode") == "proxy" ? Mode::kProxy : Mode::kRouter,
                          .timeout = command.Time("timeout"),
                          .credentials = *credentials});
}

}  // namespace thermos::kvctl
