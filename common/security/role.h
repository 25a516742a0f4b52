// What a caller may do. docs/security.md lists it.
#pragma once

#include <cstdint>
#include <string>

namespace thermos::security {

// Each role may do everything that the roles before it may.
enum class Role : uint8_t {
  kNone,  // A stranger, who has shown no token.
  kRead,
  kWrite,
  kAdmin,
  kPeer,    // A server of the cluster. It checks its own caller's role before it acts for them.
  kNobody,  // No caller has this role. A method that was given no role needs it.
};

// As in the tokens file.
inline std::string NameOf(Role role) {
  constexpr const char* kNames[] = {"none", "read", "write", "admin", "peer", "nobody"};
  return kNames[static_cast<int>(role)];
}

// Tells a caller with the role `held` why it cannot have `what`.
inline std::string ExplainDenial(const std::string& what, Role needed, Role held) {
  if (needed == Role::kNobody) return what + " is open to no role";
  if (needed == Role::kPeer) return what + " is only for the cluster's own servers";
  return what + " needs the role " + NameOf(needed) + ", and the token has " + NameOf(held);
}

}  // namespace thermos::security
