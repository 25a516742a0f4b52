#include "cacheserver/kv/kv_recording.h"

#include <array>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "common/redis/syntax/command.h"

namespace thermos {
namespace {

using Outcome = CommandRecorder::Outcome;

// By v1::Operation::KindCase.
constexpr std::array<std::string_view, 8> kOperationNames = {
    "", "kv.get", "kv.put", "kv.delete", "kv.increment", "kv.expire", "kv.scan", "kv.pin"};

std::optional<v1::Error::Code> ErrorIn(std::string_view result) {
  WireField outer;
  WireField inner;
  if (!TakeField(result, outer) || !TakeField(outer.bytes, inner) ||
      inner.number != v1::Result::kErrorFieldNumber) {
    return std::nullopt;
  }
  v1::Error error;
  error.ParseFromArray(inner.bytes.data(), static_cast<int>(inner.bytes.size()));
  return error.code();
}

// Each error counts under the code that a Redis client would get.
std::pair<std::string_view, Outcome> Classify(v1::Error::Code code) {
  switch (code) {
    case v1::Error::MOVED:
      return {"MOVED", Outcome::kRejected};
    case v1::Error::TRY_LATER:
      return {"TRYAGAIN", Outcome::kRejected};
    case v1::Error::CLUSTER_DOWN:
      return {"CLUSTERDOWN", Outcome::kRejected};
    case v1::Error::OUT_OF_MEMORY:
      return {"OOM", Outcome::kRejected};
    case v1::Error::DISK_FAILURE:
      return {"MISCONF", Outcome::kRejected};
    case v1::Error::OUTCOME_UNKNOWN:
      return {"UNCERTAIN", Outcome::kFailed};
    case v1::Error::WRONG_TYPE:
      return {"WRONGTYPE", Outcome::kFailed};
    default:
      return {"ERR", Outcome::kFailed};
  }
}

void Show(const OperationView& operation, const CommandRecorder::Finished& finished,
          std::string_view caller_address, CommandRecorder& recorder) {
  const std::string number = std::to_string(operation.number);
  std::vector<std::string_view> words = {finished.name, operation.key};
  if (operation.kind == v1::Operation::kScan) words = {finished.name, number, operation.value};
  if (operation.kind == v1::Operation::kPut) words.push_back(operation.value);
  if (operation.kind == v1::Operation::kIncrement) words.push_back(number);
  recorder.Show(finished, {words, operation.id().space, caller_address});
}

}  // namespace

void RecordOperation(const OperationView& operation, std::string_view result,
                     std::chrono::nanoseconds took, std::string_view caller_address,
                     CommandRecorder& recorder) {
  static const size_t first_number = redis::AllCommands().size();
  CommandRecorder::Finished finished{.number = first_number + operation.kind,
                                     .name = kOperationNames[operation.kind],
                                     .took = took};
  if (const std::optional<v1::Error::Code> error = ErrorIn(result)) {
    const auto [code, outcome] = Classify(*error);
    recorder.stats().CountError(code);
    finished.outcome = outcome;
  }
  if (recorder.Count(finished)) Show(operation, finished, caller_address, recorder);
}

}  // namespace thermos
