// get, put, del, pin and unpin.
#include "client/kvctl/cli/display.h"
#include "client/kvctl/commands.h"
#include "client/kvctl/connect.h"
#include "client/kvctl/files.h"
#include "client/kvctl/records/record.h"
#include "common/process/quote.h"

namespace thermos::kvctl {
namespace {

absl::Status NoSuchKey(const std::string& key) {
  return absl::NotFoundError("no such key: " + Quote(key));
}

absl::Status WriteFailure(const absl::Status& status) {
  if (!IsOutcomeUnknown(status)) return status;
  return absl::UnknownError("the write may or may not have happened: " +
                            std::string(status.message()));
}

absl::StatusOr<std::string> ValueOf(const std::string& argument) {
  if (argument != "-") return argument;
  absl::StatusOr<InputFile> input = InputFile::Open(argument);
  if (!input.ok()) return input.status();
  absl::StatusOr<std::string> value = input->ReadAll(kMaxValueBytes);
  if (value.ok() && value->size() > kMaxValueBytes) {
    return absl::InvalidArgumentError("the value is past the limit of " +
                                      HumanBytes(kMaxValueBytes));
  }
  return value;
}

absl::Status ChangePin(const Invocation& call, bool pin) {
  const std::string& key = call.arguments()[0];
  const auto client = ConnectClient(call);
  if (!client.ok()) return client.status();
  const auto changed = pin ? (*client)->Pin(key) : (*client)->Unpin(key);
  if (!changed.ok()) return WriteFailure(changed.status());
  return changed->found() ? absl::OkStatus() : NoSuchKey(key);
}

}  // namespace

absl::Status Get(const Invocation& call) {
  const std::string& key = call.arguments()[0];
  const auto client = ConnectClient(call);
  if (!client.ok()) return client.status();
  const auto got = (*client)->Get(key, {.allow_backup = call.Has("allow_backup")});
  if (!got.ok()) return got.status();
  if (!got->found()) return NoSuchKey(key);
  const std::string& value = got->value();
  if (call.Has("json")) {
    return Print(
        FormatRecord({key, value, got->ttl_ms(), got->pinned()}, {.ascii = PrintsToTerminal()}));
  }
  if (!PrintsToTerminal()) return Print(value);
  return Print(Escaped(value, "\n\t") + (value.ends_with('\n') ? "" : "\n"));
}

absl::Status Put(const Invocation& call) {
  if (call.Has("if_absent") + call.Has("if_present") + call.Has("if_equal") > 1) {
    return absl::InvalidArgumentError("give only one of --if_absent, --if_present and --if_equal");
  }
  PutOptions options = {
      .ttl = call.Time("ttl"), .expected_value = call.Text("if_equal"), .pin = call.Has("pin")};
  if (call.Has("if_absent")) options.condition = v1::PutRequest::IF_ABSENT;
  if (call.Has("if_present")) options.condition = v1::PutRequest::IF_PRESENT;
  if (call.Has("if_equal")) options.condition = v1::PutRequest::IF_EQUAL;
  const std::string& key = call.arguments()[0];
  const absl::StatusOr<std::string> value = ValueOf(call.arguments()[1]);
  if (!value.ok()) return value.status();

  const auto client = ConnectClient(call);
  if (!client.ok()) return client.status();
  const auto put = (*client)->Put(key, *value, options);
  if (!put.ok()) return WriteFailure(put.status());
  if (put->applied()) return absl::OkStatus();
  if (call.Has("if_present")) return NoSuchKey(key);
  return absl::FailedPreconditionError(
      "not written: " + Quote(key) +
      (call.Has("if_absent") ? " exists" : " does not hold " + Quote(options.expected_value)));
}

absl::Status Del(const Invocation& call) {
  const std::string& key = call.arguments()[0];
  const auto client = ConnectClient(call);
  if (!client.ok()) return client.status();
  const auto deleted = (*client)->Delete(key);
  if (!deleted.ok()) return WriteFailure(deleted.status());
  return deleted->found() ? absl::OkStatus() : NoSuchKey(key);
}

absl::Status Pin(const Invocation& call) { return ChangePin(call, /*pin=*/true); }
absl::Status Unpin(const Invocation& call) { return ChangePin(call, /*pin=*/false); }

}  // namespace thermos::kvctl
