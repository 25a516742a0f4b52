#include "thermos/client.h"

#include <glog/logging.h>

#include <optional>
#include <thread>
#include <utility>

#include "absl/strings/cord.h"
#include "absl/synchronization/notification.h"
#include "client/library/client_factory.h"
#include "client/library/identity.h"
#include "client/library/masters.h"
#include "client/library/session.h"
#include "common/kv/operation.h"
#include "common/rpc/admin_methods.h"

namespace thermos {
namespace {

constexpr Duration kConnectInterval = std::chrono::milliseconds(100);

// The payload that marks a status as WRONG_TYPE, whose status code other errors have too.
constexpr char kWrongTypePayload[] = "thermos.v1.Error.WRONG_TYPE";

// Turns the response to a batch of one into what `done` takes.
template <typename Response>
Client::BatchCallback ForOne(Response* (v1::Result::*field)(), Client::Callback<Response> done) {
  return [field, done = std::move(done)](v1::BatchResponse&& response) {
    v1::Result& result = *response.mutable_results(0);
    result.has_error() ? done(ToStatus(result.error())) : done(std::move(*(result.*field)()));
  };
}

// Gives `start` a callback, and waits for what that is called with.
template <typename Outcome, typename Start>
Outcome Await(bool in_callback, Start start) {
  CHECK(!in_callback) << "a callback of thermos::Client made a blocking call, which cannot end";
  std::optional<Outcome> outcome;
  absl::Notification done;
  start([&](Outcome value) {
    outcome = std::move(value);
    done.Notify();
  });
  done.WaitForNotification();
  return *std::move(outcome);
}

absl::Status NegativeTtl() {
  return absl::InvalidArgumentError("the ttl is negative; zero means no expiry");
}

v1::PutRequest& AddPut(std::string_view key, const PutOptions& options, v1::BatchRequest& batch) {
  v1::PutRequest& put = *batch.add_operations()->mutable_put();
  put.set_key(std::string(key));
  put.set_ttl_ms(options.ttl.count());
  put.set_condition(options.condition);
  put.set_pin(options.pin);
  put.set_keep_ttl(options.keep_ttl);
  if (!options.expected_value.empty()) put.set_expected_value(options.expected_value);
  return put;
}

void SetDefaultDatabase(uint32_t database, v1::Operation& operation) {
  const auto set = [database](auto* request) {
    if (request->database() == 0) request->set_database(database);
  };
  switch (operation.kind_case()) {
    case v1::Operation::kGet:
      return set(operation.mutable_get());
    case v1::Operation::kPut:
      return set(operation.mutable_put());
    case v1::Operation::kDelete:
      return set(operation.mutable_delete_());
    case v1::Operation::kIncrement:
      return set(operation.mutable_increment());
    case v1::Operation::kExpire:
      return set(operation.mutable_expire());
    case v1::Operation::kPin:
      return set(operation.mutable_pin());
    case v1::Operation::kScan:
      return set(operation.mutable_scan());
    case v1::Operation::KIND_NOT_SET:
      return;
  }
}

v1::BatchRequest PinBatch(std::string_view key, bool unpin) {
  v1::BatchRequest batch;
  v1::PinRequest& pin = *batch.add_operations()->mutable_pin();
  pin.set_key(std::string(key));
  pin.set_unpin(unpin);
  return batch;
}

// Each master gets a share of the time, so that a silent one leaves some for the others.
absl::StatusOr<v1::SlotMap> AwaitMap(const std::vector<std::string>& masters,
                                     const security::Identity& identity, Instant deadline) {
  const int64_t count = std::ssize(masters);
  const auto share = [&] { return (deadline - SystemClock().Now()) / count; };
  // The last round must still be long enough to learn the cause.
  const Duration least = std::clamp(share(), Duration(1), kProbeTimeout);
  while (true) {
    absl::StatusOr<v1::SlotMap> map =
        CallInTurn(masters, identity, rpc::kAdminGetSlotMap, {}, std::max(share(), least));
    if (map.ok() || absl::IsUnauthenticated(map.status())) return map;
    if (SystemClock().Now() + kConnectInterval > deadline) return map;
    std::this_thread::sleep_for(kConnectInterval);
  }
}

}  // namespace

absl::Status ToStatus(const v1::Error& error) {
  absl::Status status = StatusOf(error);
  if (error.code() == v1::Error::WRONG_TYPE) status.SetPayload(kWrongTypePayload, absl::Cord());
  return status;
}

bool IsWrongType(const absl::Status& status) {
  return status.GetPayload(kWrongTypePayload).has_value();
}

absl::StatusOr<std::unique_ptr<Client>> ClientFactory::Create(ClientOptions options,
                                                              security::Identity identity,
                                                              size_t max_result_bytes) {
  absl::StatusOr<std::vector<std::string>> masters = CheckMasters(options.masters, options.timeout);
  if (!masters.ok()) return masters.status();
  options.masters = *std::move(masters);
  return std::unique_ptr<Client>(new Client(
      std::make_unique<Client::Session>(options, std::move(identity), max_result_bytes)));
}

absl::StatusOr<std::unique_ptr<Client>> Client::Create(ClientOptions options) {
  absl::StatusOr<security::Identity> identity = IdentityOf(options.credentials);
  if (!identity.ok()) return identity.status();
  return ClientFactory::Create(std::move(options), *std::move(identity));
}

absl::StatusOr<std::unique_ptr<Client>> Client::Connect(ClientOptions options) {
  const auto masters = CheckMasters(options.masters, options.timeout);
  if (!masters.ok()) return masters.status();
  absl::StatusOr<security::Identity> identity = IdentityOf(options.credentials);
  if (!identity.ok()) return identity.status();
  const Instant deadline = DeadlineAfter(options.timeout);
  // Proxy mode begins with the first. Finding it may take half of the time.
  const Duration probe_timeout =
      std::min(kProbeTimeout, options.timeout / 2 / std::ssize(*masters));
  options.masters = BestMasterFirst(*masters, *identity, Duration(0), probe_timeout);
  const absl::StatusOr<v1::SlotMap> map = AwaitMap(options.masters, *identity, deadline);
  if (!map.ok()) return map.status();
  auto client = ClientFactory::Create(std::move(options), *std::move(identity));
  if (client.ok()) (*client)->session_->OnMap(*map);
  return client;
}

Client::Client(std::unique_ptr<Session> session)
    : own_session_(std::move(session)), session_(own_session_.get()) {}

Client::Client(Session& session, uint32_t database) : session_(&session), database_(database) {}

Client::~Client() {
  if (own_session_ == nullptr) return;
  CHECK(!session_->InCallback()) << "a callback of thermos::Client destroyed it";
  session_->Close();
}

absl::StatusOr<v1::GetResponse> Client::Get(std::string_view key, const GetOptions& options) {
  return Await<absl::StatusOr<v1::GetResponse>>(
      session_->InCallback(), [&](auto done) { GetAsync(key, std::move(done), options); });
}

absl::StatusOr<v1::PutResponse> Client::Put(std::string_view key, std::string_view value,
                                            const PutOptions& options) {
  return Await<absl::StatusOr<v1::PutResponse>>(
      session_->InCallback(), [&](auto done) { PutAsync(key, value, std::move(done), options); });
}

absl::StatusOr<v1::PutResponse> Client::PutElements(std::string_view key, v1::Elements elements,
                                                    const PutOptions& options) {
  return Await<absl::StatusOr<v1::PutResponse>>(session_->InCallback(), [&](auto done) {
    PutElementsAsync(key, std::move(elements), std::move(done), options);
  });
}

absl::StatusOr<v1::DeleteResponse> Client::Delete(std::string_view key, Timeout timeout) {
  return Await<absl::StatusOr<v1::DeleteResponse>>(
      session_->InCallback(), [&](auto done) { DeleteAsync(key, std::move(done), timeout); });
}

absl::StatusOr<v1::IncrementResponse> Client::Increment(std::string_view key, int64_t delta,
                                                        Timeout timeout) {
  return Await<absl::StatusOr<v1::IncrementResponse>>(session_->InCallback(), [&](auto done) {
    IncrementAsync(key, delta, std::move(done), timeout);
  });
}

absl::StatusOr<v1::DeleteResponse> Client::DeleteIfEqual(std::string_view key,
                                                         std::string_view expected,
                                                         Timeout timeout) {
  return Await<absl::StatusOr<v1::DeleteResponse>>(session_->InCallback(), [&](auto done) {
    DeleteIfEqualAsync(key, expected, std::move(done), timeout);
  });
}

absl::StatusOr<v1::IncrementResponse> Client::IncrementWithTtl(std::string_view key, int64_t delta,
                                                               std::chrono::milliseconds ttl,
                                                               Timeout timeout) {
  return Await<absl::StatusOr<v1::IncrementResponse>>(session_->InCallback(), [&](auto done) {
    IncrementWithTtlAsync(key, delta, ttl, std::move(done), timeout);
  });
}

absl::StatusOr<v1::ExpireResponse> Client::Expire(std::string_view key,
                                                  std::chrono::milliseconds ttl, Timeout timeout) {
  return Await<absl::StatusOr<v1::ExpireResponse>>(
      session_->InCallback(), [&](auto done) { ExpireAsync(key, ttl, std::move(done), timeout); });
}

absl::StatusOr<v1::PinResponse> Client::Pin(std::string_view key, Timeout timeout) {
  return Await<absl::StatusOr<v1::PinResponse>>(
      session_->InCallback(), [&](auto done) { PinAsync(key, std::move(done), timeout); });
}

absl::StatusOr<v1::PinResponse> Client::Unpin(std::string_view key, Timeout timeout) {
  return Await<absl::StatusOr<v1::PinResponse>>(
      session_->InCallback(), [&](auto done) { UnpinAsync(key, std::move(done), timeout); });
}

absl::StatusOr<v1::ScanResponse> Client::Scan(v1::ScanRequest request, Timeout timeout) {
  return Await<absl::StatusOr<v1::ScanResponse>>(session_->InCallback(), [&](auto done) {
    ScanAsync(std::move(request), std::move(done), timeout);
  });
}

v1::BatchResponse Client::Batch(v1::BatchRequest batch, Timeout timeout) {
  return Await<v1::BatchResponse>(session_->InCallback(), [&](auto done) {
    BatchAsync(std::move(batch), std::move(done), timeout);
  });
}

absl::StatusOr<v1::ExecuteResponse> Client::Execute(const std::vector<RedisCommand>& commands,
                                                    Timeout timeout) {
  return Await<absl::StatusOr<v1::ExecuteResponse>>(
      session_->InCallback(), [&](auto done) { ExecuteAsync(commands, std::move(done), timeout); });
}

void Client::GetAsync(std::string_view key, Callback<v1::GetResponse> done,
                      const GetOptions& options) {
  v1::BatchRequest batch;
  v1::GetRequest& get = *batch.add_operations()->mutable_get();
  get.set_key(std::string(key));
  get.set_allow_backup(options.allow_backup);
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_get, std::move(done)), options.timeout);
}

void Client::PutAsync(std::string_view key, std::string_view value, Callback<v1::PutResponse> done,
                      const PutOptions& options) {
  if (options.ttl.count() < 0) return done(NegativeTtl());
  // Before the copy, so that a refusal allocates nothing of that size.
  if (absl::Status size = ValidateValueSize(value.size()); !size.ok()) return done(std::move(size));
  v1::BatchRequest batch;
  AddPut(key, options, batch).set_value(std::string(value));
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_put, std::move(done)), options.timeout);
}

void Client::PutElementsAsync(std::string_view key, v1::Elements elements,
                              Callback<v1::PutResponse> done, const PutOptions& options) {
  if (options.ttl.count() < 0) return done(NegativeTtl());
  v1::BatchRequest batch;
  *AddPut(key, options, batch).mutable_elements() = std::move(elements);
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_put, std::move(done)), options.timeout);
}

void Client::DeleteAsync(std::string_view key, Callback<v1::DeleteResponse> done, Timeout timeout) {
  v1::BatchRequest batch;
  batch.add_operations()->mutable_delete_()->set_key(std::string(key));
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_delete_, std::move(done)), timeout);
}

void Client::IncrementAsync(std::string_view key, int64_t delta,
                            Callback<v1::IncrementResponse> done, Timeout timeout) {
  IncrementWithTtlAsync(key, delta, std::chrono::milliseconds(0), std::move(done), timeout);
}

void Client::DeleteIfEqualAsync(std::string_view key, std::string_view expected,
                                Callback<v1::DeleteResponse> done, Timeout timeout) {
  v1::BatchRequest batch;
  v1::DeleteRequest& request = *batch.add_operations()->mutable_delete_();
  request.set_key(std::string(key));
  request.set_if_equal(true);
  request.set_expected_value(std::string(expected));
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_delete_, std::move(done)), timeout);
}

void Client::IncrementWithTtlAsync(std::string_view key, int64_t delta,
                                   std::chrono::milliseconds ttl,
                                   Callback<v1::IncrementResponse> done, Timeout timeout) {
  if (ttl.count() < 0) return done(NegativeTtl());
  v1::BatchRequest batch;
  v1::IncrementRequest& increment = *batch.add_operations()->mutable_increment();
  increment.set_key(std::string(key));
  increment.set_delta(delta);
  increment.set_ttl_ms(ttl.count());
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_increment, std::move(done)), timeout);
}

void Client::ExpireAsync(std::string_view key, std::chrono::milliseconds ttl,
                         Callback<v1::ExpireResponse> done, Timeout timeout) {
  if (ttl.count() < 0) return done(NegativeTtl());
  v1::BatchRequest batch;
  v1::ExpireRequest& expire = *batch.add_operations()->mutable_expire();
  expire.set_key(std::string(key));
  expire.set_ttl_ms(ttl.count());
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_expire, std::move(done)), timeout);
}

void Client::PinAsync(std::string_view key, Callback<v1::PinResponse> done, Timeout timeout) {
  BatchAsync(PinBatch(key, /*unpin=*/false), ForOne(&v1::Result::mutable_pin, std::move(done)),
             timeout);
}

void Client::UnpinAsync(std::string_view key, Callback<v1::PinResponse> done, Timeout timeout) {
  BatchAsync(PinBatch(key, /*unpin=*/true), ForOne(&v1::Result::mutable_pin, std::move(done)),
             timeout);
}

void Client::ScanAsync(v1::ScanRequest request, Callback<v1::ScanResponse> done, Timeout timeout) {
  v1::BatchRequest batch;
  *batch.add_operations()->mutable_scan() = std::move(request);
  BatchAsync(std::move(batch), ForOne(&v1::Result::mutable_scan, std::move(done)), timeout);
}

void Client::BatchAsync(v1::BatchRequest batch, BatchCallback done, Timeout timeout) {
  if (database_ != 0) {
    for (v1::Operation& operation : *batch.mutable_operations()) {
      SetDefaultDatabase(database_, operation);
    }
  }
  session_->Submit(std::move(batch), timeout, std::move(done));
}

void Client::ExecuteAsync(const std::vector<RedisCommand>& commands,
                          Callback<v1::ExecuteResponse> done, Timeout timeout) {
  v1::ExecuteRequest request;
  request.set_database(database_);
  for (const RedisCommand& words : commands) {
    request.add_commands()->mutable_words()->Assign(words.begin(), words.end());
  }
  session_->Execute(std::move(request), timeout, std::move(done));
}

}  // namespace thermos
