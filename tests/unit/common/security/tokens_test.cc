#include "common/security/tokens.h"

#include <gmock/gmock.h>

#include <string>
#include <utility>

namespace thermos::security {
namespace {

using testing::HasSubstr;
using testing::Not;

constexpr char kPeerLine[] = "peer secret-of-a-peer\n";

Role RoleOf(const Tokens& tokens, const std::string& token, bool may_be_peer = true) {
  const auto grant = tokens.Admit(token, may_be_peer);
  return grant.ok() ? (*grant)->role() : Role::kNone;
}

TEST(Tokens, AreReadAsPeopleWriteThem) {
  Tokens tokens;
  ASSERT_TRUE(
      tokens
          .Replace("# Comment\r\n\r\n  read\tsecret-of-a-reader  # The shop\r\n"
                   "admin secret#of-an-admin\npeer secret-of-a-peer\npeer the-next-peer-secret")
          .ok());
  EXPECT_EQ(RoleOf(tokens, "secret-of-a-reader"), Role::kRead);
  EXPECT_EQ(RoleOf(tokens, "secret#of-an-admin"), Role::kAdmin);
  EXPECT_EQ(RoleOf(tokens, "the-next-peer-secret"), Role::kPeer);
  EXPECT_EQ(RoleOf(tokens, "the-next-peer-secret", false), Role::kNone);
  EXPECT_EQ(tokens.own_token(), "secret-of-a-peer");
  for (const char* wrong : {"", "secret-of-a-reade", "secret-of-a-reader ", "SECRET-OF-A-READER"}) {
    EXPECT_EQ(RoleOf(tokens, wrong), Role::kNone) << wrong;
  }
}

TEST(Tokens, AFaultyFileChangesNothingAndIsNotQuoted) {
  Tokens tokens;
  ASSERT_TRUE(tokens.Replace(kPeerLine).ok());
  std::string too_many;
  for (int i = 0; i <= 1000; ++i) too_many += "peer secret-of-number-" + std::to_string(i) + "\n";
  const std::pair<std::string, const char*> faults[] = {
      {"", "no token has the role peer"},
      {"admin secret-of-an-admin", "no token has the role peer"},
      {"\nsecret-of-a-peer", "line 2: write a role"},
      {"peer secret of a peer", "line 1: write a role"},
      {"secret-of-a-peer peer", "line 1: the first word"},
      {"nobody secret-of-nobody", "line 1: the first word"},
      {"peer secret", "16 to 256"},
      {"peer secret" + std::string(251, 'x'), "16 to 256"},
      {"peer secret-of-a-p\xC3\xA9"
       "er",
       "printable ASCII"},
      {"peer secret-of-a-peer\nread secret-of-a-peer", "line 2: an earlier line"},
      {too_many, "line 1001: the limit"}};
  for (const auto& [text, expected] : faults) {
    const std::string error = tokens.Replace(text).ToString();
    EXPECT_THAT(error, HasSubstr(expected));
    EXPECT_THAT(error, Not(HasSubstr("secret")));
    EXPECT_EQ(RoleOf(tokens, "secret-of-a-peer"), Role::kPeer);
  }
}

TEST(Tokens, AGrantLastsWhileItsLineStaysTheSame) {
  Tokens tokens;
  ASSERT_TRUE(
      tokens.Replace(std::string("write secret-of-demoted\nread secret-of-removed\n") + kPeerLine)
          .ok());
  const auto demoted = *tokens.Admit("secret-of-demoted", true);
  const auto removed = *tokens.Admit("secret-of-removed", true);
  const auto kept = *tokens.Admit("secret-of-a-peer", true);
  ASSERT_TRUE(tokens.Replace(kPeerLine + std::string("read secret-of-demoted")).ok());
  EXPECT_EQ(demoted->role(), Role::kNone);
  EXPECT_EQ(removed->role(), Role::kNone);
  EXPECT_EQ(kept->role(), Role::kPeer);
  EXPECT_EQ(RoleOf(tokens, "secret-of-demoted"), Role::kRead);
}

}  // namespace
}  // namespace thermos::security
