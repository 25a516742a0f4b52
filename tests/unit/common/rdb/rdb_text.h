// What the readers of RDB give, in forms that tests and the fuzzer can compare.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>
#include <vector>

#include "absl/strings/str_cat.h"
#include "common/base/fixed.h"
#include "common/rdb/file_reader.h"
#include "common/rdb/payload.h"
#include "common/rdb/writer.h"

namespace thermos::rdb {

class ValueCollector final : public ValueSink {
 public:
  absl::Status OnString(std::string& value) override {
    string = value;
    return absl::OkStatus();
  }
  absl::Status OnPart(v1::Elements& part) override {
    parts.push_back(part);
    return absl::OkStatus();
  }

  bool is_whole() const { return string || (!parts.empty() && !parts.back().has_more()); }
  bool is_stream() const { return !parts.empty() && parts[0].type() == v1::Elements::STREAM; }

  // Pending entries are put in the order in which a cacheserver gives them.
  std::string Payload() const {
    std::string payload;
    if (string) {
      AppendFixed(payload, Type::kString);
      AppendString(*string, payload);
    } else {
      v1::Elements whole;
      for (const v1::Elements& part : parts) {
        whole.clear_last_id();
        whole.MergeFrom(part);
      }
      auto& pending = *whole.mutable_pending();
      std::sort(pending.pointer_begin(), pending.pointer_end(), [](auto* one, auto* other) {
        return StreamId{one->id().ms(), one->id().sequence()} <
               StreamId{other->id().ms(), other->id().sequence()};
      });
      CollectionWriter writer;
      std::string body;
      writer.Add(whole, body);
      AppendFixed(payload, writer.type());
      writer.AppendHead(payload);
      payload += body;
      writer.AppendTail(payload);
    }
    AppendPayloadTrailer(payload);
    return payload;
  }

  std::optional<std::string> string;
  std::vector<v1::Elements> parts;
};

// A word for each thing in a file that comes in pieces of `piece_bytes`, and then any error.
inline std::string DescribeFile(std::string_view file, size_t piece_bytes = 4096) {
  struct Describer final : FileSink {
    absl::Status Add(const std::string& word) {
      absl::StrAppend(&text, word, " ");
      return text.size() < 1'000'000 ? absl::OkStatus() : absl::CancelledError("enough");
    }
    absl::Status OnKey(const KeyHeader& key) override {
      return Add(absl::StrCat(key.database, "/", key.name,
                              key.expires_at != 0 ? absl::StrCat("@", key.expires_at) : ""));
    }
    absl::Status OnString(std::string& value) override { return Add(value); }
    absl::Status OnPart(v1::Elements& part) override {
      for (const std::string& item : part.items()) absl::StrAppend(&text, item, ",");
      for (const double score : part.scores()) absl::StrAppend(&text, score, ";");
      return Add("");
    }
    absl::Status OnUnsupported(const std::string& why) override { return Add(why); }
    absl::Status OnOtherData(const std::string& what) override { return Add(what); }
    absl::Status OnSlotImport() override { return Add("import"); }

    std::string text;
  } describer;
  Input input(
      [&](std::span<char> buffer) {
        const size_t count = file.copy(buffer.data(), std::min(buffer.size(), piece_bytes));
        file.remove_prefix(count);
        return count;
      },
      file.size());
  const absl::Status read = ReadFile(input, describer).status();
  return absl::StrCat(describer.text, read.message());
}

}  // namespace thermos::rdb
