#include "client/kvctl/transfer/follow/transaction_applier.h"

#include <algorithm>
#include <optional>
#include <string>
#include <utility>

#include "client/kvctl/terminal/display.h"
#include "client/kvctl/transfer/follow/transaction_reader.h"
#include "common/base/decimal.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

// A transaction of this size is worth its two syncs of the disk log, and takes tens of
// milliseconds.
constexpr size_t kFullBatchCommands = 8192;
constexpr size_t kFullBatchBytes = 2 * kMiB;
// A server with the least memory takes a transaction of this size.
constexpr size_t kAlwaysFittingBytes = 16 * kMiB;

struct FailedCommand {
  size_t index = 0;  // Among the commands on keys.
  std::string error;
};

// Reads: EXECABORT command NUMBER on keys ...: ERROR
std::optional<FailedCommand> FindFailedCommand(const std::string& message) {
  constexpr std::string_view kStart = "EXECABORT command ";
  if (!message.starts_with(kStart)) return std::nullopt;
  const std::string_view rest = std::string_view(message).substr(kStart.size());
  const int64_t number = ParseDecimal(rest.substr(0, rest.find(' '))).value_or(0);
  const size_t colon = rest.find(": ");
  if (number < 1 || colon == std::string_view::npos) return std::nullopt;
  return FailedCommand{static_cast<size_t>(number - 1), std::string(rest.substr(colon + 2))};
}

}  // namespace

absl::Status TransactionApplier::ApplySome(std::deque<SourceTransaction>& transactions) {
  if (must_reconcile_) return Reconcile(transactions);
  absl::StatusOr<Batch> batch = MakeBatch(transactions);
  if (!batch.ok()) return batch.status();
  Position next = position_;
  next.offset = transactions[batch->transactions - 1].end_offset;
  next.database = transactions[batch->transactions - 1].selected_database;
  next.has_skipped_keys = !skipped_.empty();
  const absl::Status applied = key_.Advance(next, std::move(batch->commands));
  if (!applied.ok()) return TakeFailure(applied, *batch);
  position_ = next;
  transactions.erase(transactions.begin(),
                     transactions.begin() + static_cast<ptrdiff_t>(batch->transactions));
  max_transactions_ = std::max(max_transactions_, 2 * batch->transactions);
  return absl::OkStatus();
}

absl::StatusOr<TransactionApplier::Batch> TransactionApplier::MakeBatch(
    std::deque<SourceTransaction>& transactions) {
  Batch batch;
  uint64_t selected = key_.database();
  for (SourceTransaction& transaction : transactions) {
    for (SourceWrite& write : transaction.writes) {
      if (write.database < kDatabases &&
          std::exchange(selected, write.database) != write.database) {
        batch.commands.push_back({"select", std::to_string(selected)});
      }
      const size_t before = batch.commands.size();
      if (absl::Status added = skipped_.Filter(write, batch.commands); !added.ok()) return added;
      batch.origins.insert(batch.origins.end(), batch.commands.size() - before, &write);
    }
    batch.bytes += transaction.bytes;
    if (++batch.transactions == max_transactions_ || batch.commands.size() >= kFullBatchCommands ||
        batch.bytes >= kFullBatchBytes) {
      break;
    }
  }
  return batch;
}

absl::Status TransactionApplier::TakeFailure(const absl::Status& failure, const Batch& batch) {
  const std::string cause(failure.message());
  if (const std::optional<FailedCommand> failed = FindFailedCommand(cause)) {
    // The index of one of the two assertions wraps around.
    const size_t index = failed->index - PositionKey::kLeadingCommands;
    if (index < batch.origins.size() && batch.origins[index]->unsupported_reason.empty()) {
      SourceWrite& write = *batch.origins[index];
      write.unsupported_reason = "was changed by a form of " + Quote(write.command[0]) +
                                 " that Thermos refuses (" + failed->error + ")";
    } else {
      must_reconcile_ = true;
    }
    return absl::OkStatus();
  }
  if (absl::IsPermissionDenied(failure) || absl::IsUnauthenticated(failure)) return failure;
  must_reconcile_ = true;
  max_transactions_ = std::max<size_t>(batch.transactions / 2, 1);
  const bool is_full = absl::IsResourceExhausted(failure);
  if (!is_full && !absl::IsInvalidArgument(failure)) return absl::AbortedError(cause);
  if (batch.transactions > 1) return absl::OkStatus();
  if (is_full && batch.bytes < kAlwaysFittingBytes) return failure;
  return NeedsSnapshot("Thermos refuses a write: " + cause);
}

absl::Status TransactionApplier::Reconcile(std::deque<SourceTransaction>& transactions) {
  const absl::StatusOr<Position> stored = key_.Read();
  if (!stored.ok()) return stored.status();
  must_reconcile_ = false;
  if (stored->is_loaded() && stored->offset == position_.offset) return absl::OkStatus();
  const auto last = std::ranges::find(transactions, stored->offset, &SourceTransaction::end_offset);
  if (last == transactions.end() || stored->replication_id != position_.replication_id) {
    return absl::UnavailableError("the stored position has changed");
  }
  transactions.erase(transactions.begin(), last + 1);
  position_ = *stored;
  return absl::OkStatus();
}

}  // namespace thermos::kvctl
