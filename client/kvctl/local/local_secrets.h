// The tokens and the certificate of a local cluster, all in one folder.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "thermos/credentials.h"

namespace thermos::kvctl {

class LocalSecrets {
 public:
  explicit LocalSecrets(std::filesystem::path folder) : folder_(std::move(folder)) {}

  // Makes the folder, for its owner alone, with a token for each role and a certificate for
  // loopback that is its own authority.
  absl::Status Create() const;

  std::filesystem::path ca_file() const { return folder_ / "ca.crt"; }
  std::filesystem::path admin_token_file() const { return folder_ / "admin.token"; }

  std::vector<std::string> ServerFlags() const;
  absl::StatusOr<Credentials> AdminCredentials() const;

 private:
  absl::Status Write(const std::string& name, const std::string& text) const;

  std::filesystem::path folder_;
};

}  // namespace thermos::kvctl
