// An interpreter with a host whose answers a test chooses.
#pragma once

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <string>
#include <vector>

#include "cacheserver/scripting/interpreter.h"
#include "common/security/sha1.h"

namespace thermos::scripting {

struct FakeHost : Host {
  std::optional<std::string_view> Call(resp::Args words, resp::Protocol asked) override {
    commands.emplace_back(words.begin(), words.end());
    protocol = asked;
    if (words[0] == "stop") return std::nullopt;
    return reply;
  }
  bool MayGoOn(size_t more) override {
    ++checks;
    work += more;
    return work < max_work;
  }
  std::optional<bool> MayRun(resp::Args words) override {
    if (words[0] == "unknown") return std::nullopt;
    return words[0] == "get";
  }
  void Log(int level, std::string_view text) override {
    log += std::to_string(level) + ":" + std::string(text);
  }

  std::string reply = "+OK\r\n";
  size_t max_work = 100'000'000;

  std::vector<std::vector<std::string>> commands;
  resp::Protocol protocol = resp::Protocol::kResp2;
  std::string log;
  size_t work = 0;  // Both in the last run.
  size_t checks = 0;
};

class ScriptTest : public testing::Test {
 protected:
  static constexpr size_t kMaxBytes = 16 * kMiB;

  // The encoded reply, or "stopped", "out of memory" or "too large".
  std::string Eval(std::string_view body, const std::vector<std::string_view>& keys = {},
                   const std::vector<std::string_view>& args = {}) {
    ByteBuffer buffer;
    resp::ReplyWriter out(buffer, protocol_, kMiB);
    host_.work = host_.checks = 0;
    const Interpreter::Outcome outcome =
        interpreter_.Run(Sha1Hex(body), body, keys, args, host_, out);
    if (outcome == Interpreter::Outcome::kReplied) {
      return out.is_too_large() ? "too large" : std::string(buffer.view());
    }
    EXPECT_EQ(buffer.size(), 0);
    return outcome == Interpreter::Outcome::kStopped ? "stopped" : "out of memory";
  }

  // The values of Lua expressions, as text with spaces between them.
  std::string Show(const std::string& expressions) {
    std::string reply = Eval(
        "local function show(...) local t = {...} "
        "for i = 1, select('#', ...) do t[i] = tostring(t[i]) end return table.concat(t, ' ') end "
        "return show(" +
        expressions + ")");
    if (!reply.starts_with('$')) return reply;
    const size_t start = reply.find('\n') + 1;
    return reply.substr(start, reply.size() - start - 2);
  }

  FakeHost host_;
  resp::Protocol protocol_ = resp::Protocol::kResp2;
  Interpreter interpreter_{kMaxBytes};
};

}  // namespace thermos::scripting
