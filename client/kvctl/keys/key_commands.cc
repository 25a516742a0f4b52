// put, del, pin and unpin.
#include "client/kvctl/cluster/connect.h"
#include "client/kvctl/files/files.h"
#include "client/kvctl/keys/commands.h"
#include "client/kvctl/keys/no_such_key.h"
#include "client/kvctl/terminal/display.h"
#include "common/base/limits.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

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

absl::Status ChangePin(const ParsedCommand& command, bool pin) {
  const std::string& key = command.arguments()[0];
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  Client database = (*client)->Database(command.Number("db"));
  const auto changed = pin ? database.Pin(key) : database.Unpin(key);
  if (!changed.ok()) return WriteFailure(changed.status());
  return changed->found() ? absl::OkStatus() : NoSuchKey(key);
}

}  // namespace

absl::Status Put(const ParsedCommand& command) {
  if (command.Has("if_absent") + command.Has("if_present") + command.Has("if_equal") > 1) {
    return absl::InvalidArgumentError("give only one of --if_absent, --if_present and --if_equal");
  }
  PutOptions options = {.ttl = command.Time("ttl"),
                        .expected_value = command.Text("if_equal"),
                        .pin = command.Has("pin")};
  if (command.Has("if_absent")) options.condition = v1::PutRequest::IF_ABSENT;
  if (command.Has("if_present")) options.condition = v1::PutRequest::IF_PRESENT;
  if (command.Has("if_equal")) options.condition = v1::PutRequest::IF_EQUAL;
  const std::string& key = command.arguments()[0];
  const absl::StatusOr<std::string> value = ValueOf(command.arguments()[1]);
  if (!value.ok()) return value.status();

  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const auto put = (*client)->Database(command.Number("db")).Put(key, *value, options);
  if (!put.ok()) return WriteFailure(put.status());
  if (put->applied()) return absl::OkStatus();
  if (command.Has("if_present")) return NoSuchKey(key);
  return absl::FailedPreconditionError(
      "not written: " + Quote(key) +
      (command.Has("if_absent") ? " exists" : " does not hold " + Quote(options.expected_value)));
}

absl::Status Del(const ParsedCommand& command) {
  const std::string& key = command.arguments()[0];
  const auto client = ConnectClient(command);
  if (!client.ok()) return client.status();
  const auto deleted = (*client)->Database(command.Number("db")).Delete(key);
  if (!deleted.ok()) return WriteFailure(deleted.status());
  return deleted->found() ? absl::OkStatus() : NoSuchKey(key);
}

absl::Status Pin(const ParsedCommand& command) { return ChangePin(command, /*pin=*/true); }
absl::Status Unpin(const ParsedCommand& command) { return ChangePin(command, /*pin=*/false); }

}  // namespace thermos::kvctl
