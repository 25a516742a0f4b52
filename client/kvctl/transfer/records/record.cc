#include "client/kvctl/transfer/records/record.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <optional>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/cli/display.h"
#include "client/kvctl/cli/utf8.h"
#include "common/process/quote.h"

namespace thermos::kvctl {
namespace {

using Json = nlohmann::json;

constexpr char kLineForm[] = R"(each line must be like {"key": "a", "value": "b"})";

// Programs that keep numbers as doubles, such as jq, round the latest time up to this.
constexpr double kRoundedEndOfTime = 0x1p63;

// Takes the parser's events for one line, and stops at the first that a record cannot have. A
// field that is null counts as absent, as programs that write tables have it.
class RecordBuilder final : public Json::json_sax_t {
 public:
  absl::StatusOr<Record> Finish() && {
    if (!error_.empty()) return absl::InvalidArgumentError(error_);
    if (!key_) return absl::InvalidArgumentError(R"(the record has no "key" or "key_base64")");
    if (!value_) {
      return absl::InvalidArgumentError(R"(the record has no "value" or "value_base64")");
    }
    Record record{*std::move(key_), *std::move(value_), ttl_ms_.value_or(0),
                  pinned_.value_or(false)};
    if (const uint64_t from = ttl_from_ms_.value_or(0); from != 0 && record.ttl_ms != 0) {
      record.expires_at_ms = std::min<uint64_t>(from + record.ttl_ms, INT64_MAX);
    }
    return record;
  }

  bool start_object(size_t /*elements*/) override { return field_.empty() || WrongType(); }
  bool end_object() override { return true; }
  bool start_array(size_t /*elements*/) override {
    if (!field_.empty()) return WrongType();
    return Fail("this is a JSON array, where each line must be one object; `jq -c '.[]'` converts");
  }
  bool end_array() override { return true; }

  bool key(std::string& name) override {
    field_ = std::move(name);
    if (field_ == "key" || field_ == "value" || IsTime() || field_ == "key_base64" ||
        field_ == "value_base64" || field_ == "pinned") {
      return true;
    }
    return Fail("unknown field ", Quote(field_),
                "; a record has key or key_base64, value or value_base64, and maybe ttl_ms, "
                "ttl_from_ms and pinned");
  }

  bool string(std::string& text) override {
    if (field_.starts_with("key")) return SetBytes("key", text, kMaxKeyBytes, key_);
    if (field_.starts_with("value")) return SetBytes("value", text, kMaxValueBytes, value_);
    return WrongType();
  }

  bool number_unsigned(uint64_t number) override {
    if (!IsTime() || static_cast<double>(number) > kRoundedEndOfTime) return WrongType();
    std::optional<uint64_t>& time = field_ == "ttl_ms" ? ttl_ms_ : ttl_from_ms_;
    if (time) return Fail("the record has more than one ", field_);
    time = std::min<uint64_t>(number, INT64_MAX);
    return true;
  }
  bool number_float(double number, const std::string& /*text*/) override {
    const bool whole = number >= 0 && number <= kRoundedEndOfTime && number == std::floor(number);
    return whole ? number_unsigned(static_cast<uint64_t>(number)) : WrongType();
  }
  bool number_integer(int64_t /*negative*/) override { return WrongType(); }
  bool null() override { return !field_.empty() || WrongType(); }
  bool boolean(bool value) override {
    if (field_ != "pinned") return WrongType();
    if (pinned_) return Fail("the record has more than one pinned");
    pinned_ = value;
    return true;
  }
  bool binary(Json::binary_t& /*value*/) override { return WrongType(); }

  bool parse_error(size_t position, const std::string& /*token*/,
                   const Json::exception& error) override {
    if (position == 1) return Fail(kLineForm, ", without comments or other text");
    // The library says "<place> - <cause>; last read: '<the user's bytes, at any length>'".
    std::string_view cause = error.what();
    cause = cause.substr(0, std::min(cause.find("; last read"), cause.find(" parsing '")));
    if (const size_t dash = cause.find(" - "); dash != std::string_view::npos) {
      cause.remove_prefix(dash + 3);
    }
    return Fail("not JSON at byte ", position, ": ", std::string(cause));
  }

 private:
  template <typename... Parts>
  bool Fail(const Parts&... parts) {
    error_ = absl::StrCat(parts...);
    return false;
  }

  bool IsTime() const { return field_ == "ttl_ms" || field_ == "ttl_from_ms"; }

  bool WrongType() {
    if (field_.empty()) return Fail(kLineForm);
    if (IsTime()) {
      return Fail(field_, " must be a whole number from 0 to 2^63 - 1, without quotes");
    }
    if (field_ == "pinned") return Fail("pinned must be true or false, without quotes");
    return Fail(field_, " must be a string, in quotes");
  }

  bool SetBytes(const char* what, std::string& text, size_t limit,
                std::optional<std::string>& bytes) {
    if (bytes) return Fail("the record has more than one ", what);
    if (!field_.ends_with("_base64")) {
      bytes = std::move(text);
    } else if (!absl::Base64Unescape(text, &bytes.emplace())) {
      return Fail(field_, " is not Base64: ", Quote(text));
    }
    return bytes->size() <= limit || Fail("the ", what, " has ", bytes->size(),
                                          " bytes, and the limit is ", HumanBytes(limit));
  }

  std::string field_;  // The one being read; empty before the first.
  std::optional<std::string> key_;
  std::optional<std::string> value_;
  std::optional<uint64_t> ttl_ms_;
  std::optional<uint64_t> ttl_from_ms_;
  std::optional<bool> pinned_;
  std::string error_;
};

void AppendField(const char* name, std::string bytes, bool ascii, std::string& line) {
  if (IsUtf8(bytes)) {
    absl::StrAppend(&line, "\"", name, "\": ", Json(std::move(bytes)).dump(-1, ' ', ascii));
  } else {
    absl::StrAppend(&line, "\"", name, "_base64\": \"", absl::Base64Escape(bytes), "\"");
  }
}

}  // namespace

absl::StatusOr<Record> ParseRecord(std::string_view line) {
  // The parser would take it for the end, and ignore the rest.
  if (line.find('\0') != std::string_view::npos) {
    return absl::InvalidArgumentError("the line has a NUL byte, which text does not");
  }
  RecordBuilder builder;
  if (!Json::sax_parse(line, &builder) && !IsUtf8(line)) {
    return absl::InvalidArgumentError(
        "the line is not UTF-8; convert the file (`iconv -f cp1252 -t utf-8`, with the encoding "
        "that it has), or use key_base64 and value_base64 for bytes");
  }
  return std::move(builder).Finish();
}

std::string FormatRecord(Record record, RecordStyle style) {
  std::string line = "{";
  AppendField("key", std::move(record.key), style.ascii, line);
  if (style.with_value) {
    line += ", ";
    AppendField("value", std::move(record.value), style.ascii, line);
  }
  if (record.ttl_ms != 0) absl::StrAppend(&line, ", \"ttl_ms\": ", record.ttl_ms);
  if (record.expires_at_ms != 0) {
    absl::StrAppend(&line, ", \"ttl_from_ms\": ", record.expires_at_ms - record.ttl_ms);
  }
  if (record.pinned) line += ", \"pinned\": true";
  line += "}\n";
  return line;
}

}  // namespace thermos::kvctl
