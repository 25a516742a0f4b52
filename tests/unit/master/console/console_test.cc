#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <nlohmann/json.hpp>
#include <vector>

#include "master/console/routes.h"
#include "thermos/internal/control.pb.h"

namespace thermos::console {
namespace {

using security::Role;
using testing::ElementsAre;

struct ManualClock final : Clock {
  Instant Now() const override { return now; }
  UnixMillis WallNow() const override { return 0; }

  Instant now{std::chrono::hours(1)};
};

internal::Load LoadOf(float reads, uint32_t p99_us) {
  internal::Load load;
  load.set_reads(reads);
  load.set_p99_us(p99_us);
  return load;
}

unsigned StatusOf(const std::optional<http::Response>& refusal) {
  return refusal ? refusal->status : 200;
}

std::shared_ptr<security::Tokens> SomeTokens() {
  auto tokens = std::make_shared<security::Tokens>();
  EXPECT_TRUE(tokens->Replace("read rrrrrrrrrrrrrrrr\npeer pppppppppppppppp\n").ok());
  return tokens;
}

TEST(ConsoleHistory, SumsRatesAndLeavesIdleServersOutOfTheLatency) {
  const ManualClock clock;
  History history(clock);
  history.AddSample({});
  EXPECT_TRUE(history.samples().empty());
  history.AddSample(
      std::vector{LoadOf(1, 900), LoadOf(0, 0), LoadOf(0, 0), LoadOf(2, 10), LoadOf(4, 50)});
  const LoadSample sample = history.samples().at(0);
  EXPECT_EQ(sample.reads, 7);
  EXPECT_EQ(sample.median_p99_us, 50);
  EXPECT_EQ(sample.highest_p99_us, 900);
}

TEST(ConsoleHistory, KeepsOnlyTheNewest) {
  const ManualClock clock;
  History history(clock);
  for (int i = 1; i <= 1000; ++i) {
    history.AddSample(std::vector{LoadOf(i, 0)});
    history.AddEvent(std::to_string(i));
  }
  EXPECT_EQ(history.samples().size(), History::kMaxSamples);
  EXPECT_EQ(history.samples().back().reads, 1000);
  EXPECT_EQ(history.events().size(), History::kMaxEvents);
  EXPECT_EQ(history.events().back().text, "1000");
}

TEST(ConsoleAccess, WithoutTokensOrTlsOnlyTheMastersOwnNamesPass) {
  const AccessPolicy policy{.own_hosts = {"a.example", ""}};
  for (const char* host :
       {"127.0.0.1:7402", "10.0.0.1", "[::1]:7402", "[::1]", "localhost:1", "A.example:7402"}) {
    EXPECT_EQ(StatusOf(RefuseData(policy, {.host = host}, Role::kAdmin)), 200) << host;
  }
  for (const char* host : {"", ":7402", "b.example", "127.0.0.1.b.example:7402",
                           "localhost.b.example", "localhost:1@b.example"}) {
    EXPECT_EQ(StatusOf(RefuseData(policy, {.host = host}, Role::kRead)), 403) << host;
  }
}

TEST(ConsoleAccess, TokensMakeAnyNameDo) {
  const AccessPolicy policy{.tokens = SomeTokens()};
  const auto ask = [&](const char* authorization, Role needed) {
    return StatusOf(RefuseData(policy, {false, "b.example", authorization}, needed));
  };
  EXPECT_EQ(StatusOf(RefusePage(policy, {.host = "b.example"})), 200);
  EXPECT_EQ(ask("bearer rrrrrrrrrrrrrrrr", Role::kRead), 200);
  EXPECT_EQ(ask("Bearer rrrrrrrrrrrrrrrr", Role::kAdmin), 403);
  for (const char* other : {"", "Bearer", "Bearer ", "Bearer r", "rrrrrrrrrrrrrrrr"}) {
    EXPECT_EQ(ask(other, Role::kRead), 401) << other;
  }
}

TEST(ConsoleAccess, WithTlsAPlainRequestGetsOnlyARedirection) {
  const AccessPolicy policy{.tls = true, .tokens = SomeTokens()};
  EXPECT_EQ(RefusePage(policy, {.host = "[::1]:7402"}).value().headers["Location"],
            "https://[::1]:7402/");
  EXPECT_EQ(StatusOf(RefusePage(policy, {.host = "a.example/x y"})), 403);
  EXPECT_EQ(StatusOf(RefuseData(policy, {false, "a", "Bearer rrrrrrrrrrrrrrrr"}, Role::kRead)),
            403);
}

TEST(ConsoleRoutes, KeysAndCommandsNeedATokenOrLoopback) {
  const ManualClock clock;
  const History history(clock);
  const auto answers = [&](const AccessPolicy& policy, const char* client) {
    const http::Routes routes = MakeRoutes(policy, clock, history, {});
    std::vector<unsigned> statuses;
    for (const std::string name : {"overview", "hotkeys", "slowlog"}) {
      const http::Request request{true, "10.0.0.1", "Bearer rrrrrrrrrrrrrrrr", client};
      statuses.push_back(StatusOf(routes.at("/console/" + name + ".json").refuse(request)));
    }
    return statuses;
  };
  for (const char* client : {"127.0.0.1", "::1", "::ffff:127.0.0.2"}) {
    EXPECT_THAT(answers({}, client), ElementsAre(200, 200, 200)) << client;
  }
  for (const char* client : {"10.0.0.2", "::ffff:10.0.0.2", "127::1", ""}) {
    EXPECT_THAT(answers({}, client), ElementsAre(200, 403, 403)) << client;
    EXPECT_THAT(answers({.tls = true}, client), ElementsAre(200, 403, 403)) << client;
    EXPECT_THAT(answers({.tokens = SomeTokens()}, client), ElementsAre(200, 200, 403)) << client;
  }
}

TEST(ConsoleRoutes, ManyPagesShareOneReading) {
  ManualClock clock;
  const History history(clock);
  int readings = 0;
  const auto read = [&readings] {
    ++readings;
    return Overview{.status = absl::UnavailableError("no leader \xff")};
  };
  const http::Route route = MakeRoutes({.tokens = SomeTokens()}, clock, history, {.overview = read})
                                .at("/console/overview.json");
  const http::Request reader{.authorization = "Bearer rrrrrrrrrrrrrrrr"};
  const auto document = nlohmann::json::parse(route.answer(reader).body);
  EXPECT_TRUE(document["status"].is_null());
  EXPECT_EQ(document["error"], "no leader \uFFFD");
  EXPECT_EQ(route.answer(reader).status, 200);
  EXPECT_EQ(readings, 1);
  clock.now += std::chrono::seconds(1);
  EXPECT_EQ(route.answer(reader).status, 200);
  EXPECT_EQ(readings, 2);
}

}  // namespace
}  // namespace thermos::console
