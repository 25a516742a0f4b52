// Settings as people write them, in the master's flags and in `kvctl config`.
#pragma once

#include <map>
#include <string>

#include "absl/status/statusor.h"
#include "common/map/cluster_map.h"

namespace thermos {

// Values by name.
using SettingTexts = std::map<std::string, std::string>;

SettingTexts FormatSettings(const Settings& settings);

// `settings` with `changes` made. INVALID_ARGUMENT names a bad one.
absl::StatusOr<Settings> ChangeSettings(Settings settings, const SettingTexts& changes);

// As in "1.5s", to the millisecond.
std::string FormatDuration(Duration duration);

}  // namespace thermos
