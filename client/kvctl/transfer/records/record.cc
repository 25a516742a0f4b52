#include "client/kvctl/transfer/records/record.h"

#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/utf8.h"
#include "client/kvctl/transfer/records/elements.h"
#include "client/kvctl/transfer/records/elements_json.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

using Json = nlohmann::json;

constexpr char kLineForm[] = R"(each line must be like {"key": "a", "value": "b"})";

// Programs that keep numbers as doubles, such as jq, round the latest time up to this.
constexpr double kRoundedEndOfTime = 0x1p63;

// These bound the memory for a line's collection. A stream's fields lie deepest.
constexpr size_t kMaxJsonValuesInLine = 1'000'000;
constexpr size_t kMaxNesting = 4;

// Takes the parser's events for one line, and stops at the first that a record cannot have. A
// field that is null counts as absent, as programs that write tables have it.
class RecordBuilder final : public Json::json_sax_t {
 public:
  absl::StatusOr<Record> Finish() && {
    if (!error_.empty()) return absl::InvalidArgumentError(error_);
    if (!key_) return absl::InvalidArgumentError(R"(the record has no "key" or "key_base64")");
    if (value_field_.empty()) {
      return absl::InvalidArgumentError(R"(the record has no "value" or "value_base64")");
    }
    Record record{.key = *std::move(key_),
                  .ttl_ms = ttl_ms_.value_or(0),
                  .pinned = pinned_.value_or(false),
                  .database = static_cast<uint32_t>(database_.value_or(0)),
                  .part = part_.value_or(0)};
    if (const uint64_t from = ttl_from_ms_.value_or(0); from != 0 && record.ttl_ms != 0) {
      record.expires_at_ms = std::min<uint64_t>(from + record.ttl_ms, INT64_MAX);
    }
    const bool is_string = type_.value_or(v1::Elements::STRING) == v1::Elements::STRING;
    if (absl::Status taken = is_string ? TakeString(record) : TakeCollection(record); !taken.ok()) {
      return taken;
    }
    return record;
  }

  bool start_object(size_t /*elements*/) override { return field_.empty() || Open(Json::object()); }
  bool end_object() override { return Close(); }
  bool start_array(size_t /*elements*/) override {
    if (!field_.empty()) return Open(Json::array());
    return Fail("this is a JSON array, where each line must be one object; `jq -c '.[]'` converts");
  }
  bool end_array() override { return Close(); }

  bool key(std::string& name) override {
    if (!open_.empty()) {
      member_ = std::move(name);
      return CountValue();
    }
    field_ = std::move(name);
    if (IsKey() || IsValue() || IsNumber() || IsSwitch() || field_ == "type") return true;
    return Fail("unknown field ", Quote(field_),
                "; a record has key or key_base64, value or value_base64, and maybe db, type, "
                "ttl_ms, ttl_from_ms, pinned, part and more");
  }

  bool string(std::string& text) override {
    if (!open_.empty()) return Nest(std::move(text)) != nullptr;
    if (IsKey()) return SetBytes("key", text, kMaxKeyBytes, key_);
    if (IsValue()) return BeginValue() && SetBytes("value", text, kMaxValueBytes, value_);
    const auto type = field_ == "type" ? TypeNamed(text) : std::nullopt;
    return type ? SetOnce(type_, *type) : WrongType();
  }

  bool number_unsigned(uint64_t number) override {
    if (!open_.empty()) return Nest(number) != nullptr;
    if (!IsNumber() || static_cast<double>(number) > kRoundedEndOfTime) return WrongType();
    if (field_ == "db") return number < kDatabases ? SetOnce(database_, number) : WrongType();
    if (field_ == "part") return number > 0 ? SetOnce(part_, number) : WrongType();
    return SetOnce(field_ == "ttl_ms" ? ttl_ms_ : ttl_from_ms_,
                   std::min<uint64_t>(number, INT64_MAX));
  }
  bool number_float(double number, const std::string& /*text*/) override {
    if (!open_.empty()) return Nest(number) != nullptr;
    const bool whole = number >= 0 && number <= kRoundedEndOfTime && number == std::floor(number);
    return whole ? number_unsigned(static_cast<uint64_t>(number)) : WrongType();
  }
  bool number_integer(int64_t negative) override {
    return open_.empty() ? WrongType() : Nest(negative) != nullptr;
  }
  bool null() override {
    if (!open_.empty()) return Nest(nullptr) != nullptr;
    return !field_.empty() || WrongType();
  }
  bool boolean(bool value) override {
    if (!open_.empty()) return Nest(value) != nullptr;
    return IsSwitch() ? SetOnce(field_ == "pinned" ? pinned_ : more_, value) : WrongType();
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

  bool IsKey() const { return field_ == "key" || field_ == "key_base64"; }
  bool IsValue() const { return field_ == "value" || field_ == "value_base64"; }
  bool IsTime() const { return field_ == "ttl_ms" || field_ == "ttl_from_ms"; }
  bool IsNumber() const { return IsTime() || field_ == "db" || field_ == "part"; }
  bool IsSwitch() const { return field_ == "pinned" || field_ == "more"; }

  bool WrongType() {
    if (field_.empty()) return Fail(kLineForm);
    if (IsNumber()) {
      const std::string range = field_ == "db"     ? absl::StrCat("0 to ", kDatabases - 1)
                                : field_ == "part" ? "1"
                                                   : "0 to 2^63 - 1";
      return Fail(field_, " must be a whole number from ", range, ", without quotes");
    }
    if (IsSwitch()) return Fail(field_, " must be true or false, without quotes");
    if (field_ == "type")
      return Fail(R"(type must be "string", "hash", "list", "set", "zset" or "stream")");
    return Fail(field_, " must be a string, in quotes");
  }

  template <typename Value>
  bool SetOnce(std::optional<Value>& field, Value value) {
    if (field) return Fail("the record has more than one ", field_);
    field = value;
    return true;
  }

  bool BeginValue() {
    return std::exchange(value_field_, field_).empty() ||
           Fail("the record has more than one value");
  }

  // The type may follow the value, so a collection is kept as JSON until the line ends.
  bool Open(Json container) {
    if (!IsValue()) return WrongType();
    if (open_.size() == kMaxNesting) return Fail(field_, " is nested deeper than any type is");
    if (open_.empty() && !BeginValue()) return false;
    open_.push_back(open_.empty() ? &(collection_ = std::move(container))
                                  : Nest(std::move(container)));
    return open_.back() != nullptr;
  }
  bool Close() {
    if (!open_.empty()) open_.pop_back();
    return true;
  }
  // Adds to the innermost open array or object. Returns null past the limit.
  Json* Nest(Json value) {
    if (!CountValue()) return nullptr;
    Json& parent = *open_.back();
    if (parent.is_array()) return &parent.emplace_back(std::move(value));
    return &(parent[std::move(member_)] = std::move(value));
  }
  bool CountValue() {
    return ++json_values_ <= kMaxJsonValuesInLine ||
           Fail("the line has more than ", HumanCount(kMaxJsonValuesInLine),
                " names and values; divide the collection among several lines, with part and more");
  }

  absl::Status TakeString(Record& record) {
    if (!value_) {
      return absl::InvalidArgumentError(
          value_field_ +
          R"( must be a string, in quotes, unless the record has a type such as "hash")");
    }
    if (part_ || more_.value_or(false)) {
      return absl::InvalidArgumentError("only a collection can have parts, and this is a string");
    }
    record.value = *std::move(value_);
    return absl::OkStatus();
  }

  absl::Status TakeCollection(Record& record) {
    if (more_.value_or(false) && !part_) {
      return absl::InvalidArgumentError("a record with more needs the number of its part");
    }
    record.elements.set_type(*type_);
    record.elements.set_continues(record.part > 1);
    record.elements.set_has_more(more_.value_or(false));
    return ParseElements(collection_, /*base64=*/value_field_ != "value", record.elements);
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
  std::optional<uint64_t> database_;
  std::optional<uint64_t> part_;
  std::optional<bool> pinned_;
  std::optional<bool> more_;
  std::optional<v1::Elements::Type> type_;
  std::string value_field_;  // The name under which the value came.
  Json collection_;
  std::vector<Json*> open_;  // The arrays and objects of `collection_` that have yet to end.
  std::string member_;       // The name for the next value in such an object.
  size_t json_values_ = 0;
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
  if (record.database != 0) absl::StrAppend(&line, ", \"db\": ", record.database);
  if (!record.is_string()) {
    absl::StrAppend(&line, ", \"type\": \"", NameOf(record.elements.type()), "\"");
  }
  if (record.part != 0) absl::StrAppend(&line, ", \"part\": ", record.part);
  if (record.elements.has_more()) line += ", \"more\": true";
  if (style.with_value) {
    line += ", ";
    record.is_string() ? AppendField("value", std::move(record.value), style.ascii, line)
                       : AppendElementsField(record.elements, style.ascii, line);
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
