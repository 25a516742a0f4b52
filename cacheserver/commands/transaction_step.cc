#include "cacheserver/commands/transaction_step.h"

#include <algorithm>

#include "cacheserver/commands/handlers.h"
#include "common/redis/codec.h"
#include "common/redis/errors.h"

namespace thermos::redis {
namespace {

// The reply to a write is kept whatever the limit, since an error would take no less.
constexpr size_t kLongestKeptReply = 80;

// Counts what is written. A few short commands can copy a large value again and again, and all of
// a step has to travel to the backups as one (R1).
class MeteredKeyspace final : public Keyspace {
 public:
  explicit MeteredKeyspace(Keyspace& inner) : inner_(inner) {}

  size_t written_bytes() const { return written_bytes_; }

  void Put(const Object& object) override {
    written_bytes_ += object.key.size() + object.value.size();
    inner_.Put(object);
  }
  UnixMillis now() const override { return inner_.now(); }
  std::optional<Object> Find(std::string_view key) override { return inner_.Find(key); }
  bool Unpin(std::string_view key) override { return inner_.Unpin(key); }
  bool Erase(std::string_view key) override { return inner_.Erase(key); }
  uint32_t Scan(uint32_t position, Expired expired,
                absl::FunctionRef<void(const Object&)> visit) override {
    return inner_.Scan(position, expired, visit);
  }
  size_t Count() override { return inner_.Count(); }
  void Watch(std::string_view key, const std::shared_ptr<ChangeFlag>& flag) override {
    inner_.Watch(key, flag);
  }
  void Observe(const std::shared_ptr<ChangeObserver>& observer) override {
    inner_.Observe(observer);
  }

 private:
  Keyspace& inner_;
  size_t written_bytes_ = 0;
};

}  // namespace

void KeyWatch::Add(Args keys, Keyspace& keyspace) {
  for (const std::string_view key : keys) {
    const std::optional<Object> object = keyspace.Find(key);
    if (object && object->expires_at != kNeverExpires) {
      first_expiry_ = std::min(first_expiry_, object->expires_at);
    }
    keyspace.Watch(key, changed_);
  }
}

void RunTransaction(std::span<const Invocation> commands, Access access, Keyspace& keyspace,
                    ReplyWriter& out) {
  MeteredKeyspace metered(keyspace);
  out.Array(commands.size());
  for (const Invocation& invocation : commands) {
    if (invocation.command->writes() && metered.written_bytes() > kMaxRequestBytes) {
      out.Error("ERR not run: the transaction has written more than the limit of 80 MiB");
      continue;
    }
    const size_t start = out.size();
    RunKeyCommand(invocation, access, metered, out);
    if (out.size() > out.limit() && out.size() - start > kLongestKeptReply) {
      out.Truncate(start);
      out.TooLarge();
    }
  }
}

}  // namespace thermos::redis
