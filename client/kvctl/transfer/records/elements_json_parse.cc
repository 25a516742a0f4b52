#include <algorithm>
#include <cmath>
#include <initializer_list>
#include <nlohmann/json.hpp>
#include <optional>
#include <span>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/kvctl/transfer/records/elements.h"
#include "client/kvctl/transfer/records/elements_json.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

using Json = nlohmann::json;

// Keeps the first fault, and goes on with empty values. A member that is null counts as absent.
class ElementsParser {
 public:
  ElementsParser(bool base64, v1::Elements& elements) : base64_(base64), elements_(elements) {}

  absl::Status Parse(const Json& value) {
    switch (elements_.type()) {
      case v1::Elements::HASH:
        ParseHash(value);
        break;
      case v1::Elements::SORTED_SET:
        ParseSortedSet(value);
        break;
      case v1::Elements::STREAM:
        ParseStream(value);
        break;
      default:
        Require(value.is_array(), R"(the value of a list or a set must be like ["a", "b"])");
        if (status_.ok()) AddItems(value);
    }
    return status_;
  }

 private:
  template <typename... Parts>
  bool Require(bool condition, const Parts&... cause) {
    if (!condition && status_.ok()) status_ = absl::InvalidArgumentError(absl::StrCat(cause...));
    return condition;
  }

  std::string Decode(const std::string& text) {
    if (!base64_) return text;
    std::string bytes;
    if (!absl::Base64Unescape(text, &bytes)) {
      Require(false, "value_base64 has a string that is not Base64: ", Quote(text));
    }
    return bytes;
  }
  std::string BytesOf(const Json& value, const char* what) {
    if (!Require(value.is_string(), what, " must be a string, in quotes")) return "";
    return Decode(value.get_ref<const std::string&>());
  }
  void AddItems(const Json& array) {
    for (const Json& item : array) elements_.add_items(BytesOf(item, "each element"));
  }

  void ParseHash(const Json& value) {
    if (!Require(value.is_object(), R"(the value of a hash must be like {"field": "a"})")) return;
    for (const auto& [field, text] : value.get_ref<const Json::object_t&>()) {
      elements_.add_items(Decode(field));
      elements_.add_items(BytesOf(text, "the value of each field"));
    }
  }

  void ParseSortedSet(const Json& value) {
    if (!Require(value.is_object(), R"(the value of a zset must be like {"member": 1.5})")) return;
    for (const auto& [member, number] : value.get_ref<const Json::object_t&>()) {
      std::optional<double> score;
      if (number.is_number()) score = number.get<double>();
      if (number.is_string()) score = ParseScore(number.get_ref<const std::string&>());
      if (!score)
        Require(false, "the score of ", Quote(member), R"( must be a number, "inf" or "-inf")");
      elements_.add_items(Decode(member));
      elements_.add_scores(score.value_or(0));
    }
  }

  // Whether `value` is an object without other members than these.
  bool HasForm(const Json& value, const char* what, std::initializer_list<const char*> names) {
    const auto is_known = [&](const auto& member) {
      return std::find(names.begin(), names.end(), member.first) != names.end();
    };
    if (value.is_object() &&
        std::ranges::all_of(value.get_ref<const Json::object_t&>(), is_known)) {
      return true;
    }
    return Require(false, what, " must be an object with no other fields than ",
                   absl::StrJoin(names, ", "));
  }
  static const Json& At(const Json& object, const char* name) {
    static const Json absent;
    const auto found = object.find(name);
    return found == object.end() ? absent : *found;
  }
  std::span<const Json> ArrayAt(const Json& object, const char* name) {
    const Json& value = At(object, name);
    if (value.is_null() || !Require(value.is_array(), name, " must be an array")) return {};
    return value.get_ref<const Json::array_t&>();
  }
  // Without `otherwise`, the member is required.
  v1::Elements::Id IdAt(const Json& object, const char* name,
                        const v1::Elements::Id* otherwise = nullptr) {
    const Json& value = At(object, name);
    if (value.is_null() && otherwise != nullptr) return *otherwise;
    const auto id = value.is_string() ? ParseId(value.get_ref<const std::string&>()) : std::nullopt;
    Require(id.has_value(), name, R"( must be like "1700000000000-0")");
    return id.value_or(v1::Elements::Id());
  }
  int64_t NumberAt(const Json& object, const char* name, int64_t otherwise) {
    const Json& value = At(object, name);
    if (value.is_null()) return otherwise;
    if (value.is_number_unsigned() && value.get<uint64_t>() <= INT64_MAX)
      return value.get<int64_t>();
    // Programs that write tables give whole numbers a fraction of zero.
    const double number = value.is_number_float() ? value.get<double>() : -1;
    const bool is_whole = number >= 0 && number < 0x1p63 && number == std::floor(number);
    Require(is_whole, name, " must be a whole number from 0 to 2^63 - 1, without quotes");
    return is_whole ? static_cast<int64_t>(number) : 0;
  }

  void ParseStream(const Json& value) {
    if (!HasForm(value, "the value of a stream",
                 {"last_id", "max_deleted_id", "entries_added", "entries", "groups", "consumers",
                  "pending"})) {
      return;
    }
    const v1::Elements::Id zero;
    v1::Elements::Id highest;
    for (const Json& each : ArrayAt(value, "entries")) {
      if (!HasForm(each, "an entry", {"id", "fields"})) return;
      v1::Elements::Entry& entry = *elements_.add_entries();
      *entry.mutable_id() = highest = IdAt(each, "id");
      entry.set_items(ArrayAt(each, "fields").size());
      if (entry.items() > 0) AddItems(At(each, "fields"));
    }
    Require(!(elements_.continues() || elements_.has_more()) ||
                !(At(value, "last_id").is_null() || At(value, "entries_added").is_null()),
            "each part of a stream needs last_id and entries_added");
    *elements_.mutable_last_id() = IdAt(value, "last_id", &highest);
    *elements_.mutable_max_deleted_id() = IdAt(value, "max_deleted_id", &zero);
    elements_.set_entries_added(NumberAt(value, "entries_added", elements_.entries_size()));
    ParseGroups(value);
  }

  void ParseGroups(const Json& stream) {
    for (const Json& each : ArrayAt(stream, "groups")) {
      if (!HasForm(each, "a group", {"name", "last_id", "entries_read"})) return;
      v1::Elements::Group& group = *elements_.add_groups();
      group.set_name(BytesOf(At(each, "name"), "a group's name"));
      *group.mutable_last_id() = IdAt(each, "last_id");
      group.set_entries_read(NumberAt(each, "entries_read", -1));
    }
    for (const Json& each : ArrayAt(stream, "consumers")) {
      if (!HasForm(each, "a consumer", {"group", "name", "seen_at_ms"})) return;
      v1::Elements::Consumer& consumer = *elements_.add_consumers();
      consumer.set_group(BytesOf(At(each, "group"), "a consumer's group"));
      consumer.set_name(BytesOf(At(each, "name"), "a consumer's name"));
      consumer.set_seen_at_ms(NumberAt(each, "seen_at_ms", 0));
    }
    for (const Json& each : ArrayAt(stream, "pending")) {
      if (!HasForm(each, "a pending entry",
                   {"group", "consumer", "id", "delivered_at_ms", "deliveries"}))
        return;
      v1::Elements::Pending& pending = *elements_.add_pending();
      pending.set_group(BytesOf(At(each, "group"), "a pending entry's group"));
      pending.set_consumer(BytesOf(At(each, "consumer"), "a pending entry's consumer"));
      *pending.mutable_id() = IdAt(each, "id");
      pending.set_delivered_at_ms(NumberAt(each, "delivered_at_ms", 0));
      pending.set_deliveries(NumberAt(each, "deliveries", 1));
    }
  }

  const bool base64_;
  v1::Elements& elements_;
  absl::Status status_;
};

}  // namespace

absl::Status ParseElements(const Json& value, bool base64, v1::Elements& elements) {
  return ElementsParser(base64, elements).Parse(value);
}

}  // namespace thermos::kvctl
