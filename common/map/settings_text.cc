#include "common/map/settings_text.h"

#include <algorithm>
#include <array>
#include <charconv>
#include <utility>

#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "common/base/duration_text.h"
#include "common/base/quote.h"
#include "common/map/map_check.h"

namespace thermos {
namespace {

constexpr std::array<std::pair<SyncMode, const char*>, 3> kSyncModes = {
    {{SyncMode::kAsync, "async"}, {SyncMode::kSemi, "semi"}, {SyncMode::kFull, "full"}}};

constexpr std::array<std::pair<MoveMode, const char*>, 3> kMoveModes = {
    {{MoveMode::kAuto, "auto"}, {MoveMode::kManual, "manual"}, {MoveMode::kPaused, "paused"}}};

bool ParseChoice(const std::string& text, const auto& choices, auto& chosen) {
  for (const auto& [choice, name] : choices) {
    if (text != name) continue;
    chosen = choice;
    return true;
  }
  return false;
}

bool ParseEviction(const std::string& text, Eviction& policy) {
  const auto* const found = std::ranges::find(kEvictionNames, text);
  if (found == kEvictionNames.end()) return false;
  policy = static_cast<Eviction>(found - kEvictionNames.begin());
  return true;
}

// The map stores whole milliseconds.
bool ParseDuration(const std::string& text, Duration& duration) {
  constexpr Duration kStep = std::chrono::milliseconds(1);
  duration = thermos::ParseDuration(text).value_or(Duration::zero());
  return duration >= kStep && duration % kStep == Duration::zero();
}

absl::Status Change(Settings& settings, const std::string& name, const std::string& value) {
  const auto expect = [&](bool parsed, const char* form) {
    if (parsed) return absl::OkStatus();
    return absl::InvalidArgumentError(
        absl::StrCat(name, " must be ", form, ", not ", Quote(value)));
  };
  if (name == "sync") {
    return expect(ParseChoice(value, kSyncModes, settings.sync), "async, semi or full");
  }
  if (name == "moves") {
    return expect(ParseChoice(value, kMoveModes, settings.moves), "auto, manual or paused");
  }
  if (name == "scripts" || name == "compression") {
    (name == "scripts" ? settings.scripts : settings.compression) = value == "on";
    return expect(value == "on" || value == "off", "on or off");
  }
  if (name == "notify_keyspace_events") {
    const std::optional<KeyspaceEvents> events = KeyspaceEvents::Parse(value == "off" ? "" : value);
    settings.keyspace_events = events.value_or(KeyspaceEvents());
    return expect(events.has_value(), "off, or some of the letters KEAg$lshzxetdmn");
  }
  if (name == "slowlog_threshold") {
    const std::optional<Duration> threshold =
        value == "off" ? kNeverSlow : thermos::ParseDuration(value);
    settings.slowlog_threshold = threshold.value_or(kNeverSlow);
    return expect(threshold.has_value(), "off, or a duration such as 10ms or 500us");
  }
  if (name == "hot_fraction") {
    return expect(absl::SimpleAtod(value, &settings.hot_fraction), "a number from 0 to 1");
  }
  if (name == "eviction") {
    return expect(ParseEviction(value, settings.eviction),
                  "noeviction, allkeys-lru, allkeys-lfu, allkeys-random, volatile-lru, "
                  "volatile-lfu, volatile-random or volatile-ttl");
  }
  if (name == "failure_timeout") {
    return expect(ParseDuration(value, settings.failure_timeout),
                  "a duration in whole milliseconds, such as 500ms or 2s");
  }
  if (name == "lease") {
    return expect(ParseDuration(value, settings.lease),
                  "a duration in whole milliseconds, such as 250ms or 1s");
  }
  if (name == "accept_loss_after") {
    settings.accept_loss_after = Duration::zero();
    return expect(value == "never" || ParseDuration(value, settings.accept_loss_after),
                  "never, or a duration of 1ms or more in whole milliseconds, such as 30s");
  }
  return absl::InvalidArgumentError(absl::StrCat(
      "there is no setting ", Quote(name),
      ": use sync, hot_fraction, eviction, moves, failure_timeout, lease, accept_loss_after, "
      "compression, scripts, notify_keyspace_events or slowlog_threshold"));
}

// The shortest text that reads back as the same number.
std::string FormatNumber(double number) {
  std::array<char, 32> text{};
  return {text.data(), std::to_chars(text.data(), text.data() + text.size(), number).ptr};
}

}  // namespace

std::string FormatDuration(Duration duration) {
  return absl::FormatDuration(absl::Trunc(absl::FromChrono(duration), absl::Milliseconds(1)));
}

SettingTexts FormatSettings(const Settings& settings) {
  SettingTexts texts = {
      {"hot_fraction", FormatNumber(settings.hot_fraction)},
      {"compression", settings.compression ? "on" : "off"},
      {"scripts", settings.scripts ? "on" : "off"},
      {"notify_keyspace_events",
       settings.keyspace_events == KeyspaceEvents() ? "off" : settings.keyspace_events.ToString()},
      {"slowlog_threshold",
       settings.slowlog_threshold == kNeverSlow
           ? "off"
           : absl::FormatDuration(absl::FromChrono(settings.slowlog_threshold))},
      {"eviction", NameOf(settings.eviction)},
      {"failure_timeout", FormatDuration(settings.failure_timeout)},
      {"lease", FormatDuration(settings.peer_lease())},
      {"accept_loss_after", settings.accept_loss_after == Duration::zero()
                                ? "never"
                                : FormatDuration(settings.accept_loss_after)},
  };
  for (const auto& [mode, name] : kSyncModes) {
    if (mode == settings.sync) texts["sync"] = name;
  }
  for (const auto& [mode, name] : kMoveModes) {
    if (mode == settings.moves) texts["moves"] = name;
  }
  return texts;
}

absl::StatusOr<Settings> ChangeSettings(Settings settings, const SettingTexts& changes) {
  absl::Status status;
  for (const auto& [name, value] : changes) status.Update(Change(settings, name, value));
  status.Update(CheckSettings(settings));
  if (!status.ok()) return status;
  if (changes.contains("lease") && settings.lease > settings.master_lease()) {
    return absl::InvalidArgumentError(
        absl::StrCat("lease must be at most 0.8 of failure_timeout, which is ",
                     FormatDuration(settings.master_lease()), ": raise failure_timeout too"));
  }
  return settings;
}

}  // namespace thermos
