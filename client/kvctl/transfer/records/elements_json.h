// The value of a collection's record in JSON. docs/formats.md describes it.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>

#include "absl/status/status.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::kvctl {

// Adds to `elements`, whose type, `continues` and `has_more` must be set. With `base64`, all the
// user's bytes in `value` are Base64. Fails with INVALID_ARGUMENT if the value does not have its
// type's form; PartChecker has the other rules.
absl::Status ParseElements(const nlohmann::json& value, bool base64, v1::Elements& elements);

// Appends the field `value` or `value_base64`. With `ascii`, all other characters are escaped.
void AppendElementsField(const v1::Elements& elements, bool ascii, std::string& line);

}  // namespace thermos::kvctl
