#include "client/kvctl/transfer/follow/skipped_keys.h"

#include <algorithm>

#include "client/kvctl/transfer/follow/transaction_reader.h"
#include "common/base/limits.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

// About eight million short keys.
constexpr size_t kMaxSkippedBytes = 1024 * kMiB;
constexpr size_t kBytesPerSkippedKey = 96;

}  // namespace

void SkippedKeys::Clear() {
  keys_.clear();
  bytes_ = 0;
}

absl::Status SkippedKeys::Add(uint64_t database, const std::string& key) {
  if (keys_.emplace(database, key).second) bytes_ += kBytesPerSkippedKey + key.size();
  if (bytes_ <= kMaxSkippedBytes) return absl::OkStatus();
  return absl::InvalidArgumentError("the names of the skipped keys pass the limit of 1 GiB");
}

bool SkippedKeys::UsesSkippedKey(const SourceWrite& write) const {
  return !keys_.empty() && std::ranges::any_of(write.keys, [&](const std::string& key) {
    return keys_.contains({write.database, key});
  });
}

absl::Status SkippedKeys::Filter(const SourceWrite& write, std::vector<RedisCommand>& commands) {
  const std::string& name = write.command[0];
  const bool only_removes = name == "del" || name == "unlink";
  if (write.unsupported_reason.empty() && (only_removes || !UsesSkippedKey(write))) {
    commands.push_back(write.command);
    return absl::OkStatus();
  }
  // Their other key may lie in another database.
  if (!omissions_.refuses() && (name == "move" || name == "copy")) {
    return NeedsSnapshot("it has moved or copied a key that is skipped");
  }
  if (write.keys.empty() && commands_.insert(name).second)
    omissions_.Add("the effect of the command " + Quote(name));
  for (const std::string& key : std::span(write.keys).first(write.changed_keys)) {
    if (write.database < kDatabases && key.size() <= kMaxKeyBytes) commands.push_back({"del", key});
    if (only_removes || keys_.contains({write.database, key})) continue;
    omissions_.Add(DescribeOmittedKey(key, write.database,
                                      write.unsupported_reason.empty()
                                          ? "was written together with a skipped key"
                                          : write.unsupported_reason));
    if (absl::Status added = Add(write.database, key); !added.ok()) return added;
  }
  return omissions_.Check();
}

}  // namespace thermos::kvctl
