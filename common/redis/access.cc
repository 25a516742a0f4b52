#include "common/redis/access.h"

#include <utility>

namespace thermos::redis {

using security::Role;

bool Authorize(const Command* command, Session& session, std::string& error) {
  const Role held = session.role();
  // Only a client who has logged in hears that a command is unknown.
  const Role needed = command == nullptr ? Role::kRead : command->role;
  if (held >= needed) return true;
  if (held == Role::kNone) {
    error = kNoAuth;
    session.ending = session.grant != nullptr;
  } else {
    error = "NOPERM " + ExplainDenial("'" + std::string(command->name) + "'", needed, held);
  }
  return false;
}

bool LogIn(std::string_view user, std::string_view token, Session& session, ReplyWriter& out) {
  const security::Tokens* const tokens = session.port().tokens.get();
  if (user == "default") {
    if (tokens == nullptr) return true;  // As in Redis, whose one user then accepts any password.
    if (auto grant = tokens->Admit(token, session.may_be_peer); grant.ok()) {
      session.grant = *std::move(grant);
      return true;
    }
  }
  out.Error("WRONGPASS invalid username-password pair or user is disabled.");
  return false;
}

}  // namespace thermos::redis
