// Writes RDB as Redis 7.0 does, but in the plain encodings and without compression.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "common/base/clock.h"
#include "common/rdb/format.h"
#include "common/rdb/packed_list.h"
#include "thermos/v1/kv.pb.h"

namespace thermos::rdb {

void AppendLength(uint64_t length, std::string& out);
void AppendString(std::string_view text, std::string& out);

std::string FileHeader(int version = kWrittenVersion);
// The keys that follow are in this database.
void AppendSelect(uint64_t database, std::string& out);
// All of a key that comes before its value. `expires_at` is 0 for never.
void AppendKey(Type type, std::string_view name, UnixMillis expires_at, std::string& out);
// `checksum` is that of all earlier bytes. Without one, the file says that it has none.
std::string FileTrailer(std::optional<uint64_t> checksum);

// Encodes a collection from its parts, in the order in which a cacheserver gives them. The value is
// the head, all that Add has appended, and the tail. A stream's groups are held until the tail.
class CollectionWriter {
 public:
  explicit CollectionWriter(ListpackForm form = ListpackForm::kOld) : form_(form) {}

  void Add(const v1::Elements& part, std::string& body);

  // These are for after the last part.
  Type type() const;
  void AppendHead(std::string& out) const { AppendLength(count_, out); }
  void AppendTail(std::string& out) const;

  size_t held_bytes() const { return held_bytes_; }
  // Whether the other form would give other bytes, which only a stream can.
  bool depends_on_form() const { return depends_on_form_; }

 private:
  struct Consumer {
    UnixMillis seen_at = 0;
    std::string pending_ids;
  };
  struct Group {
    StreamId last_id;
    int64_t entries_read = 0;
    uint64_t pending_count = 0;
    std::string pending;
    std::map<std::string, Consumer> consumers;
  };

  void AddEntries(const v1::Elements& part, std::string& body);
  void AddGroups(const v1::Elements& part);

  const ListpackForm form_;
  bool depends_on_form_ = false;
  v1::Elements::Type type_ = v1::Elements::STRING;
  uint64_t count_ = 0;  // Of the elements, or of a stream's nodes.
  uint64_t entries_ = 0;
  uint64_t entries_added_ = 0;
  StreamId first_id_;
  StreamId last_id_;
  StreamId max_deleted_id_;
  std::map<std::string, Group> groups_;
  size_t held_bytes_ = 0;
};

}  // namespace thermos::rdb
