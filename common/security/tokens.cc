#include "common/security/tokens.h"

#include <glog/logging.h>
#include <openssl/crypto.h>
#include <openssl/sha.h>

#include <algorithm>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"

namespace thermos::security {
namespace {

// Guesses are not throttled, so a token must be too long to guess.
constexpr size_t kMinTokenBytes = 16;
// Fits in what a stranger may send.
constexpr size_t kMaxTokenBytes = 256;
// A login is compared with every one.
constexpr size_t kMaxTokens = 1000;

struct TokenLine {
  Role role = Role::kNone;
  std::string token;
};

absl::StatusOr<TokenLine> ParseTokenLine(const std::vector<std::string>& words) {
  if (words.size() != 2) return absl::InvalidArgumentError("write a role, a space and a token");
  for (const Role role : {Role::kRead, Role::kWrite, Role::kAdmin, Role::kPeer}) {
    if (words[0] != NameOf(role)) continue;
    if (absl::Status form = CheckTokenForm(words[1]); !form.ok()) return form;
    return TokenLine{role, words[1]};
  }
  return absl::InvalidArgumentError("the first word must be read, write, admin or peer");
}

absl::StatusOr<std::vector<TokenLine>> ParseTokens(std::string_view text) {
  const std::vector<std::string> lines = absl::StrSplit(std::string(text), '\n');
  std::vector<TokenLine> tokens;
  for (size_t i = 0; i < lines.size(); ++i) {
    std::vector<std::string> words =
        absl::StrSplit(lines[i], absl::ByAnyChar(" \t\r"), absl::SkipEmpty());
    const auto starts_comment = [](const std::string& word) { return word.starts_with('#'); };
    words.erase(std::ranges::find_if(words, starts_comment), words.end());
    if (words.empty()) continue;

    absl::StatusOr<TokenLine> line = ParseTokenLine(words);
    if (line.ok() && std::ranges::count(tokens, line->token, &TokenLine::token) > 0) {
      line = absl::InvalidArgumentError("an earlier line has the same token");
    } else if (tokens.size() == kMaxTokens) {
      line = absl::InvalidArgumentError(absl::StrCat("the limit is ", kMaxTokens, " tokens"));
    }
    if (!line.ok()) {
      return absl::InvalidArgumentError(
          absl::StrCat("line ", i + 1, ": ", line.status().message()));
    }
    tokens.push_back(*std::move(line));
  }
  return tokens;
}

}  // namespace

absl::Status CheckTokenForm(std::string_view token) {
  if (token.size() >= kMinTokenBytes && token.size() <= kMaxTokenBytes &&
      std::ranges::all_of(token, absl::ascii_isgraph)) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      absl::StrCat("a token is ", kMinTokenBytes, " to ", kMaxTokenBytes,
                   " printable ASCII characters without spaces, as from `openssl rand -hex 32`"));
}

absl::Status Tokens::Replace(std::string_view text) {
  const absl::StatusOr<std::vector<TokenLine>> lines = ParseTokens(text);
  if (!lines.ok()) return lines.status();
  const auto own = std::ranges::find(*lines, Role::kPeer, &TokenLine::role);
  if (own == lines->end()) {
    return absl::InvalidArgumentError("no token has the role peer, which servers need");
  }

  const std::lock_guard lock(mutex_);
  std::vector<KnownToken> old = std::exchange(entries_, {});
  for (const TokenLine& line : *lines) {
    const Digest digest = DigestOf(line.token);
    const auto same = std::ranges::find(old, digest, &KnownToken::digest);
    const bool kept = same != old.end() && same->grant->role() == line.role;
    entries_.push_back(
        {digest, kept ? std::exchange(same->grant, nullptr) : std::make_shared<Grant>(line.role)});
  }
  for (const KnownToken& entry : old) {
    if (entry.grant != nullptr) entry.grant->Revoke();
  }
  own_token_ = own->token;
  return absl::OkStatus();
}

absl::StatusOr<std::shared_ptr<const Grant>> Tokens::Admit(std::string_view token,
                                                           bool may_be_peer) const {
  const Digest digest = DigestOf(token);
  std::shared_ptr<const Grant> grant;
  {
    const std::lock_guard lock(mutex_);
    for (const KnownToken& entry : entries_) {
      if (CRYPTO_memcmp(entry.digest.data(), digest.data(), digest.size()) == 0) {
        grant = entry.grant;
      }
    }
  }
  if (grant == nullptr) return absl::UnauthenticatedError("the server does not know the token");
  if (grant->role() == Role::kPeer && !may_be_peer) {
    return absl::UnauthenticatedError("a peer's token counts only with a server's certificate");
  }
  return grant;
}

std::string Tokens::own_token() const {
  const std::lock_guard lock(mutex_);
  return own_token_;
}

Tokens::Digest Tokens::DigestOf(std::string_view token) {
  Digest digest;
  CHECK(SHA256(reinterpret_cast<const unsigned char*>(token.data()), token.size(), digest.data()));
  return digest;
}

}  // namespace thermos::security
