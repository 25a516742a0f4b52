#include <algorithm>
#include <cmath>
#include <nlohmann/json.hpp>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/utf8.h"
#include "client/kvctl/transfer/records/elements.h"
#include "client/kvctl/transfer/records/elements_json.h"

namespace thermos::kvctl {
namespace {

// Escapes can make text six times as long, so a larger part might pass the limit on a line.
constexpr size_t kMaxTextPartBytes = kMaxValueBytes / 2;

bool NeedsBase64(const v1::Elements& elements) {
  const auto all_text = [](const auto& rows, auto... fields) {
    return std::ranges::all_of(rows,
                               [&](const auto& row) { return (IsUtf8((row.*fields)()) && ...); });
  };
  using Elements = v1::Elements;
  return elements.ByteSizeLong() > kMaxTextPartBytes ||
         !std::ranges::all_of(elements.items(), IsUtf8) ||
         !all_text(elements.groups(), &Elements::Group::name) ||
         !all_text(elements.consumers(), &Elements::Consumer::group, &Elements::Consumer::name) ||
         !all_text(elements.pending(), &Elements::Pending::group, &Elements::Pending::consumer);
}

class ElementsFormatter {
 public:
  ElementsFormatter(const v1::Elements& elements, bool ascii, std::string& line)
      : elements_(elements), base64_(NeedsBase64(elements)), ascii_(ascii), line_(line) {}

  void Format() {
    line_ += base64_ ? R"("value_base64": )" : R"("value": )";
    if (elements_.type() == v1::Elements::STREAM) return AddStream();
    if (elements_.type() == v1::Elements::LIST || elements_.type() == v1::Elements::SET) {
      return AddItemArray(elements_.items_size());
    }
    line_ += '{';
    while (next_item_ < elements_.items_size()) {
      if (next_item_ > 0) line_ += ", ";
      line_ += NextItem() + ": ";
      line_ += elements_.type() == v1::Elements::HASH ? NextItem()
                                                      : Score(elements_.scores(next_item_ - 1));
    }
    line_ += '}';
  }

 private:
  std::string Text(const std::string& bytes) const {
    if (base64_) return absl::StrCat("\"", absl::Base64Escape(bytes), "\"");
    return nlohmann::json(bytes).dump(-1, ' ', ascii_);
  }
  std::string NextItem() { return Text(elements_.items(next_item_++)); }
  static std::string Id(const v1::Elements::Id& id) { return absl::StrCat("\"", IdText(id), "\""); }

  // JSON has no infinity, and its parsers take -0 for the integer 0.
  static std::string Score(double score) {
    if (score == 0 && std::signbit(score)) return "-0.0";
    return std::isinf(score) ? absl::StrCat("\"", ScoreText(score), "\"") : ScoreText(score);
  }

  void AddItemArray(int count) {
    line_ += '[';
    for (int i = 0; i < count; ++i) absl::StrAppend(&line_, i > 0 ? ", " : "", NextItem());
    line_ += ']';
  }

  // An array of objects, which is left out if it is empty.
  template <typename Rows, typename AddMembers>
  void AddRows(const char* name, const Rows& rows, AddMembers add_members) {
    if (rows.empty()) return;
    absl::StrAppend(&line_, ", \"", name, "\": [");
    const char* start = "{";
    for (const auto& row : rows) {
      line_ += std::exchange(start, ", {");
      add_members(row);
      line_ += '}';
    }
    line_ += ']';
  }

  void AddStream() {
    absl::StrAppend(&line_, R"({"last_id": )", Id(elements_.last_id()), R"(, "max_deleted_id": )",
                    Id(elements_.max_deleted_id()), R"(, "entries_added": )",
                    elements_.entries_added());
    AddRows("entries", elements_.entries(), [this](const v1::Elements::Entry& entry) {
      absl::StrAppend(&line_, R"("id": )", Id(entry.id()), R"(, "fields": )");
      AddItemArray(static_cast<int>(entry.items()));
    });
    AddRows("groups", elements_.groups(), [this](const v1::Elements::Group& group) {
      absl::StrAppend(&line_, R"("name": )", Text(group.name()), R"(, "last_id": )",
                      Id(group.last_id()));
      if (group.entries_read() >= 0)
        absl::StrAppend(&line_, R"(, "entries_read": )", group.entries_read());
    });
    AddRows("consumers", elements_.consumers(), [this](const v1::Elements::Consumer& consumer) {
      absl::StrAppend(&line_, R"("group": )", Text(consumer.group()), R"(, "name": )",
                      Text(consumer.name()), R"(, "seen_at_ms": )", consumer.seen_at_ms());
    });
    AddRows("pending", elements_.pending(), [this](const v1::Elements::Pending& pending) {
      absl::StrAppend(&line_, R"("group": )", Text(pending.group()), R"(, "consumer": )",
                      Text(pending.consumer()), R"(, "id": )", Id(pending.id()),
                      R"(, "delivered_at_ms": )", pending.delivered_at_ms(), R"(, "deliveries": )",
                      pending.deliveries());
    });
    line_ += '}';
  }

  const v1::Elements& elements_;
  const bool base64_;
  const bool ascii_;
  std::string& line_;
  int next_item_ = 0;
};

}  // namespace

void AppendElementsField(const v1::Elements& elements, bool ascii, std::string& line) {
  ElementsFormatter(elements, ascii, line).Format();
}

}  // namespace thermos::kvctl
