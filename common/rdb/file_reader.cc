#include "common/rdb/file_reader.h"

#include <algorithm>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "common/base/limits.h"
#include "common/rdb/value_reader.h"

namespace thermos::rdb {
namespace {

// Redis names a library in the first line of its code: #!lua name=NAME
std::string DescribeLibrary(std::string_view code) {
  constexpr std::string_view kBeforeName = "name=";
  constexpr size_t kMaxShownBytes = 200;
  const std::string_view line = code.substr(0, std::min(code.find('\n'), kMaxShownBytes));
  const size_t at = line.find(kBeforeName);
  if (at == std::string_view::npos) return "a library of functions";
  const std::string name(line.substr(at + kBeforeName.size()));
  return "the library of functions '" + absl::CHexEscape(name) + "'";
}

class FileReader {
 public:
  FileReader(Input& input, FileSink& sink) : input_(input), sink_(sink), values_(input, sink) {}

  absl::StatusOr<FileSummary> Read() {
    ReadHeader();
    while (input_.ok() && ReadItem(input_.Byte())) {
    }
    const uint64_t computed = input_.Checksum();
    // Redis stores 0 if it is told to compute none.
    if (const auto stored = input_.Fixed<uint64_t>(); stored != 0 && stored != computed) {
      input_.Fail("the data is damaged: it fails its checksum");
    }
    if (!input_.IsAtEnd()) {
      input_.Fail(
          "more follows the end of the snapshot, as in an append-only file; make a file with "
          "BGSAVE");
    }
    if (!input_.ok()) return input_.status();
    return summary_;
  }

 private:
  void ReadHeader() {
    std::string header(kHeaderBytes, 0);
    input_.Copy(header);
    is_valkey_ = header.starts_with(kValkeyMagic);
    const std::string digits = header.substr((is_valkey_ ? kValkeyMagic : kRedisMagic).size());
    int version = 0;
    if (!LooksLikeRdb(header) || !absl::SimpleAtoi(digits, &version)) {
      return input_.Fail("this is not the header of an RDB file");
    }
    const int newest = is_valkey_ ? kValkeyVersion : kNewestRedisVersion;
    if (version > newest) {
      input_.Fail(absl::StrCat("its version ", version, " is newer than ", newest, ", that of ",
                               is_valkey_ ? "Valkey 9.1" : "Redis 8.8",
                               "; upgrade Thermos, or copy the running server with --from"));
    } else if (version < kOldestVersion) {
      input_.Fail(absl::StrCat("its version ", version,
                               " is too old; load it into Redis 5 or later, and save it again"));
    }
  }

  // False at the end.
  bool ReadItem(uint8_t first) {
    switch (static_cast<Opcode>(first)) {
      case Opcode::kEnd:
        return false;
      case Opcode::kSelect:
        key_.database = input_.Length();
        break;
      case Opcode::kExpiryInSeconds:
        next_expiry_ = std::max<UnixMillis>(UnixMillis{1000} * input_.Fixed<int32_t>(), 1);
        break;
      case Opcode::kExpiryInMillis:
        next_expiry_ = std::max<UnixMillis>(input_.Fixed<int64_t>(), 1);
        break;
      case Opcode::kFrequency:
        input_.Byte();
        break;
      case Opcode::kIdleTime:
        SkipLengths(1);
        break;
      case Opcode::kDatabaseSize:
        SkipLengths(2);
        break;
      case Opcode::kSlotInfo:
        SkipLengths(3);
        break;
      case Opcode::kProperty:
        ReadProperty();
        break;
      case Opcode::kFunctionLibrary:
        input_.String(text_, kMaxValueBytes);
        ReportOtherData(DescribeLibrary(text_));
        break;
      case Opcode::kModuleData:
        text_ = "the data of the module " + ModuleName(input_.Length());
        SkipModuleFields(input_);
        ReportOtherData(text_);
        break;
      case Opcode::kKeyMetadataOrSlotImport:
        is_valkey_ ? ReadSlotImport() : ReadKeyMetadata();
        break;
      default:
        ReadKey(first);
    }
    return true;
  }

  void SkipLengths(uint64_t count) {
    for (; count > 0 && input_.ok(); --count) input_.Length();
  }

  void ReportOtherData(const std::string& what) {
    if (input_.ok()) input_.FailWith(sink_.OnOtherData(what));
  }

  void ReadProperty() {
    input_.String(text_, kKiB);
    if (text_ != "repl-stream-db") return input_.SkipString();
    input_.String(text_, kKiB);
    if (!absl::SimpleAtoi(text_, &summary_.selected_database)) summary_.selected_database = 0;
  }

  // A name, and ranges of slots.
  void ReadSlotImport() {
    input_.SkipString();
    SkipLengths(2 * input_.Length());
    if (input_.ok()) input_.FailWith(sink_.OnSlotImport());
  }

  // For each module that has attached something to the next key, an id of four bytes and fields.
  void ReadKeyMetadata() {
    for (uint64_t left = input_.Length(); left > 0 && input_.ok(); --left) {
      input_.Fixed<uint32_t>();
      SkipModuleFields(input_);
      next_unsupported_reason_ = "has data of a module attached";
    }
  }

  void ReadKey(uint8_t type) {
    // For an unknown type, the sink is not told of a key, and reading the value reports the fault.
    if (IsKnownType(type)) {
      if (!input_.String(key_.name, kMaxValueBytes) || key_.name.size() > kMaxKeyBytes) {
        next_unsupported_reason_ = "has a name over the limit of 64 KiB";
      }
      key_.expires_at = std::exchange(next_expiry_, 0);
      if (input_.ok()) input_.FailWith(sink_.OnKey(key_));
    }
    const std::string unsupported_reason =
        values_.Read(type, std::exchange(next_unsupported_reason_, {}));
    if (!unsupported_reason.empty() && input_.ok())
      input_.FailWith(sink_.OnUnsupported(unsupported_reason));
  }

  Input& input_;
  FileSink& sink_;
  ValueReader values_;
  bool is_valkey_ = false;
  KeyHeader key_;
  UnixMillis next_expiry_ = 0;  // These are for the next key.
  std::string next_unsupported_reason_;
  std::string text_;
  FileSummary summary_;
};

}  // namespace

bool LooksLikeRdb(std::string_view start) {
  return start.starts_with(kRedisMagic) || start.starts_with(kValkeyMagic);
}

absl::StatusOr<FileSummary> ReadFile(Input& input, FileSink& sink) {
  return FileReader(input, sink).Read();
}

}  // namespace thermos::rdb
