// The names, ids and scores of collections as text, in the forms that Redis uses.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/limits.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

// The largest part. An ordinary one has 1 MiB at most, but one field and its value may each have
// the largest size.
inline constexpr size_t kMaxPartBytes = 2 * kMaxValueBytes + 2 * kMiB;

// As TYPE replies. The type must be valid.
const char* NameOf(v1::Elements::Type type);
std::optional<v1::Elements::Type> TypeNamed(std::string_view name);

// MS-SEQUENCE.
std::string IdText(const v1::Elements::Id& id);
std::optional<v1::Elements::Id> ParseId(std::string_view text);
bool IsBefore(const v1::Elements::Id& one, const v1::Elements::Id& other);

// The shortest text that gives the score back; or inf, or -inf.
std::string ScoreText(double score);
// Gives nothing for NaN too.
std::optional<double> ParseScore(std::string_view text);

}  // namespace thermos::kvctl
