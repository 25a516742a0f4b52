// The Thermos client. docs/clients.md is the guide; kv.proto describes the messages.
#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "absl/status/statusor.h"
#include "thermos/credentials.h"
#include "thermos/v1/kv.pb.h"

namespace thermos {

struct ClientOptions {
  enum class Mode {
    kRouter,  // Keeps the slot map and sends straight to each key's primary.
    kProxy,   // Sends everything to a master, which forwards it.
  };

  // Each is host:port. They are tried in turn.
  std::vector<std::string> masters = {"127.0.0.1:7400"};
  Mode mode = Mode::kRouter;
  // For Connect, and for each call that names none. Retries happen within it.
  std::chrono::microseconds timeout = std::chrono::seconds(5);
  // A call that would take the unfinished work past either limit fails at once with TRY_LATER,
  // unless it is the only one.
  size_t max_pending_operations = size_t{1} << 20;
  size_t max_pending_bytes = size_t{512} << 20;
  Credentials credentials;
};

// Empty for ClientOptions::timeout.
using Timeout = std::optional<std::chrono::microseconds>;

struct GetOptions {
  // Lets a backup answer. Such a read may miss the latest writes, this client's too.
  bool allow_backup = false;
  Timeout timeout;
};

struct PutOptions {
  std::chrono::milliseconds ttl{0};  // Zero for no expiry.
  v1::PutRequest::Condition condition = v1::PutRequest::ALWAYS;
  std::string expected_value;  // For IF_EQUAL.
  bool pin = false;            // Pins the key too. One that is pinned stays so anyway.
  Timeout timeout;
  bool keep_ttl = false;  // An existing key keeps its expiry, and `ttl` is only for a new one.
};

// A Redis command's name and its arguments.
using RedisCommand = std::vector<std::string>;

// The status that stands for `error`, as kv.proto lists them.
absl::Status ToStatus(const v1::Error& error);

// Whether the write that failed with `status` may have taken effect, or yet may. After any other
// failure it surely has not, and is safe to repeat.
inline bool IsOutcomeUnknown(const absl::Status& status) { return absl::IsUnknown(status); }

// Whether a call for a string has failed because the key holds a collection.
bool IsWrongType(const absl::Status& status);

// A connection to a cluster. Thread-safe: share one, and it batches the calls of all threads.
// Operations on one key take effect in the order of the calls, but for Execute. No write is applied
// twice.
//
// Each callback runs exactly once: on a thread of the client's, or inside a call to it, perhaps its
// own. It may make asynchronous calls, but must not block, make blocking calls or destroy the
// client.
class Client {
 public:
  template <typename Response>
  using Callback = std::function<void(absl::StatusOr<Response>)>;
  using BatchCallback = std::function<void(v1::BatchResponse&&)>;

  // Waits until a master has a slot map. Fails with UNAVAILABLE, naming the address and the cause,
  // if none can be reached or the cluster has not formed within the timeout, and at once with
  // UNAUTHENTICATED if a master refuses the token.
  static absl::StatusOr<std::unique_ptr<Client>> Connect(ClientOptions options);
  // Returns at once, and fails only for bad options. Calls wait for the cluster instead.
  static absl::StatusOr<std::unique_ptr<Client>> Create(ClientOptions options);

  // Fails the unfinished calls, and returns when their callbacks have. Calls that those make fail
  // with INVALID_ARGUMENT, which ends a chain of retries.
  ~Client();

  // A client for the database `number`, from 0 to 15, that shares this one's connections. It costs
  // nothing to make or destroy, and must not be used once the client from Connect or Create is
  // gone. A scan or a batch's operation that names a database other than 0 goes to that one.
  Client Database(uint32_t number) { return {*session_, number}; }

  absl::StatusOr<v1::GetResponse> Get(std::string_view key, const GetOptions& options = {});
  absl::StatusOr<v1::PutResponse> Put(std::string_view key, std::string_view value,
                                      const PutOptions& options = {});
  // Replaces the key with a collection, or adds a further part of one. Execute reads collections.
  absl::StatusOr<v1::PutResponse> PutElements(std::string_view key, v1::Elements elements,
                                              const PutOptions& options = {});
  absl::StatusOr<v1::DeleteResponse> Delete(std::string_view key, Timeout timeout = {});
  // `found` is false if the key holds anything else.
  absl::StatusOr<v1::DeleteResponse> DeleteIfEqual(std::string_view key, std::string_view expected,
                                                   Timeout timeout = {});
  absl::StatusOr<v1::IncrementResponse> Increment(std::string_view key, int64_t delta,
                                                  Timeout timeout = {});
  // A key that has no expiry gets `ttl`, unless that is zero.
  absl::StatusOr<v1::IncrementResponse> IncrementWithTtl(std::string_view key, int64_t delta,
                                                         std::chrono::milliseconds ttl,
                                                         Timeout timeout = {});
  // A `ttl` of zero removes the expiry.
  absl::StatusOr<v1::ExpireResponse> Expire(std::string_view key, std::chrono::milliseconds ttl,
                                            Timeout timeout = {});
  // A pinned key is never evicted, and stays replicated.
  absl::StatusOr<v1::PinResponse> Pin(std::string_view key, Timeout timeout = {});
  absl::StatusOr<v1::PinResponse> Unpin(std::string_view key, Timeout timeout = {});
  // One page. Start with cursor 0, and go on with next_cursor until that is 0.
  absl::StatusOr<v1::ScanResponse> Scan(v1::ScanRequest request, Timeout timeout = {});
  // Operations on any keys, with one result for each. With skip_recovering, a server's
  // TRY_LATER is passed on and not retried.
  v1::BatchResponse Batch(v1::BatchRequest batch, Timeout timeout = {});
  // One Redis command, or several as a transaction, on any keys. A command's own error is its
  // reply. It keeps no order with calls that have not ended.
  absl::StatusOr<v1::ExecuteResponse> Execute(const std::vector<RedisCommand>& commands,
                                              Timeout timeout = {});

  void GetAsync(std::string_view key, Callback<v1::GetResponse> done,
                const GetOptions& options = {});
  void PutAsync(std::string_view key, std::string_view value, Callback<v1::PutResponse> done,
                const PutOptions& options = {});
  void PutElementsAsync(std::string_view key, v1::Elements elements, Callback<v1::PutResponse> done,
                        const PutOptions& options = {});
  void DeleteAsync(std::string_view key, Callback<v1::DeleteResponse> done, Timeout timeout = {});
  void IncrementAsync(std::string_view key, int64_t delta, Callback<v1::IncrementResponse> done,
                      Timeout timeout = {});
  void DeleteIfEqualAsync(std::string_view key, std::string_view expected,
                          Callback<v1::DeleteResponse> done, Timeout timeout = {});
  void IncrementWithTtlAsync(std::string_view key, int64_t delta, std::chrono::milliseconds ttl,
                             Callback<v1::IncrementResponse> done, Timeout timeout = {});
  void ExpireAsync(std::string_view key, std::chrono::milliseconds ttl,
                   Callback<v1::ExpireResponse> done, Timeout timeout = {});
  void PinAsync(std::string_view key, Callback<v1::PinResponse> done, Timeout timeout = {});
  void UnpinAsync(std::string_view key, Callback<v1::PinResponse> done, Timeout timeout = {});
  void ScanAsync(v1::ScanRequest request, Callback<v1::ScanResponse> done, Timeout timeout = {});
  void BatchAsync(v1::BatchRequest batch, BatchCallback done, Timeout timeout = {});
  void ExecuteAsync(const std::vector<RedisCommand>& commands, Callback<v1::ExecuteResponse> done,
                    Timeout timeout = {});

 private:
  class Session;
  friend struct ClientFactory;

  explicit Client(std::unique_ptr<Session> session);
  Client(Session& session, uint32_t database);

  const std::unique_ptr<Session> own_session_;  // Null in what Database returns.
  Session* const session_;
  const uint32_t database_ = 0;
};

}  // namespace thermos
