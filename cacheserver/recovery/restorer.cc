#include "cacheserver/recovery/restorer.h"

#include <algorithm>
#include <array>
#include <type_traits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "cacheserver/log/patch.h"
#include "cacheserver/partition/hidden_objects.h"

namespace thermos {
namespace {

constexpr char kMalformedCopy[] = "a record on a disk is malformed";

// After a fault that may pass. The wait doubles, since each try reads the whole partition.
constexpr Duration kFirstRetryDelay = std::chrono::milliseconds(250);
constexpr Duration kLongestRetryDelay = std::chrono::minutes(1);

}  // namespace

Restorer::Restorer(Roles& roles, BulkMailbox& mailbox, const ClusterMap& map, PartitionId partition)
    : roles_(roles),
      mailbox_(mailbox),
      partition_(partition),
      epoch_(map.primary(partition).epoch),
      restore_(map.primary(partition).restore),
      chain_(map.chains.at(partition)),
      holders_(Holders(map)) {
  StartOver();
}

std::vector<ServerId> Restorer::Holders(const ClusterMap& map) const {
  std::vector<ServerId> holders;
  for (const DiskChain::Span& span : chain_.spans) {
    const ServerInfo* const holder = map.FindHolder(span.disk);
    holders.push_back(holder != nullptr ? holder->id : ServerId::kNone);
  }
  return holders;
}

void Restorer::StartOver() {
  stage_ = Stage::kReading;
  copy_ = chain_.spans.front().first_epoch;
  source_ = ServerId::kNone;
  stream_ = LogBuffer();
  earlier_bytes_ = 0;
  Clear();
  has_base_ = false;
}

void Restorer::Clear() {
  store_ = std::make_unique<Store>(roles_.resources().pool, roles_.resources().hasher);
  catalog_.clear();
  next_stripe_ = {};
  position_.reset();
  fault_.reset();
  follows_loss_ = false;
}

bool Restorer::Advance(const ClusterMap& map, bool may_start, bool has_memory) {
  // A server that has started again may have had its files mended.
  if (stage_ < Stage::kRead) {
    const std::vector<ServerId> before = std::exchange(holders_, Holders(map));
    if (holders_ != before) {
      failure_.clear();
      StartOver();
    }
  }
  const Instant now = roles_.resources().clock.Now();
  if (stage_ == Stage::kFaulty && fault_->may_pass && now >= retry_at_) StartOver();
  if (stage_ == Stage::kReading) {
    const ServerInfo* const holder = map.FindHolder(chain_.DiskOf(copy_));
    if (source_ == ServerId::kNone && holder != nullptr && may_start) {
      source_ = holder->id;
      asked_at_.reset();
    }
    const bool due = !asked_at_ || now - *asked_at_ > 2 * map.settings.heartbeat_interval();
    if (reading() && due && has_memory) Ask();
  }
  // Backups that are left from before follow another log. The master is about to remove them.
  if (stage_ != Stage::kRead ||
      std::ranges::any_of(map.group(partition_).backups, &BackupRole::complete)) {
    return false;
  }
  stage_ = Stage::kInstalled;
  store_->TakeDamagedExtent();  // A patch may have met a value before its dictionary had come.
  if (fault_ || follows_loss_) MarkForCheck(*store_);
  roles_.Install(partition_, epoch_,
                 {std::move(store_), std::move(catalog_), LogBuffer(position_.value_or(0))}, {});
  return true;
}

void Restorer::Ask() {
  internal::Bulk bulk = BulkMailbox::About(partition_, epoch_);
  bulk.mutable_copy_request()->set_copy_epoch(Raw(copy_));
  bulk.mutable_copy_request()->set_offset(stream_.end());
  mailbox_.Send(source_, std::move(bulk));
  asked_at_ = roles_.resources().clock.Now();
}

void Restorer::OnChunk(ServerId from, const internal::CopyChunk& chunk) {
  if (!reading() || from != source_ || Epoch{chunk.copy_epoch()} != copy_ ||
      chunk.offset() != stream_.end()) {
    return;
  }
  if (chunk.offset() == 0) reading_ = chunk.reading();
  if (chunk.lost_place() || chunk.reading() != reading_) return StartOver();
  if (chunk.offset() == 0 && chunk.whole()) {
    Clear();
    has_base_ = true;
  }
  copy_bytes_ = chunk.total_bytes();
  asked_at_.reset();
  stream_.Append(chunk.bytes());
  std::string_view entries = stream_.From(stream_.start());
  while (const std::optional<std::string_view> records = TakeEntry(entries)) Apply(*records);
  stream_.DropBefore(stream_.end() - entries.size());
  if (chunk.last()) EndCopy(chunk);
}

void Restorer::Apply(std::string_view records) {
  const KeyHasher& hasher = roles_.resources().hasher;
  std::array<std::pair<Object, KeyHash>, Store::kPrefetchKeys> puts;
  size_t count = 0;
  const auto flush = [&] {
    for (size_t i = 0; i < count; ++i) store_->Put(puts[i].first, puts[i].second);
    count = 0;
  };
  const auto take = [&](const auto& record) {
    if constexpr (std::is_same_v<decltype(record), const PutRecord&>) {
      if (count == puts.size()) flush();
      puts[count] = {record.object, hasher(record.object.id())};
      store_->PrefetchBucket(puts[count++].second);
    } else {
      flush();
      Apply(record);
    }
  };
  while (!records.empty()) {
    const std::optional<Record> record = TakeRecord(records);
    if (!record) {
      NoteFault({kMalformedCopy});
      break;
    }
    std::visit(take, *record);
  }
  flush();
}

void Restorer::Apply(const DeleteHotRecord& erase) {
  const KeyHash hash = roles_.resources().hasher(erase.key);
  if (const std::optional<Entry> entry = store_->Find(erase.key, hash)) store_->Erase(*entry);
}

// A patch that does not fit is older than what a checkpoint or an overlapping log has put there.
void Restorer::Apply(const PatchRecord& patch) {
  ApplyPatch(patch, roles_.resources().hasher(patch.object.id()), *store_);
}

// What a primary has lost from its memory is still on the disk, and no check has seen that.
void Restorer::Apply(const HiddenRecord& hidden) {
  follows_loss_ |= hidden.name == kCheckMark;
  store_->SetHidden(hidden.name, std::string(hidden.value));
}

// A key that the store has already was met twice by the checkpoint. Either copy will do.
void Restorer::Apply(const SealRecord& seal) {
  BlockPool& pool = roles_.resources().pool;
  if (catalog_.contains(seal.extent) || seal.layout.empty() ||
      seal.bytes.size() != seal.layout.size() * pool.block_bytes()) {
    return NoteFault({kMalformedCopy});
  }
  Blocks blocks = pool.Allocate(seal.layout.size());
  seal.bytes.copy(blocks.data(), blocks.size());
  store_->Adopt(seal.extent, std::move(blocks), DeadMap(seal.dead));
  for (CodedBlock& block : catalog_[seal.extent].layout = seal.layout) {
    block.stripe = std::exchange(next_stripe_, Next(next_stripe_));
  }
}

void Restorer::EndCopy(const internal::CopyChunk& last) {
  if (!last.fault().empty()) NoteFault({last.fault(), last.fault_may_pass()});
  if (last.has_log_start()) {
    if (!last.whole() && position_ < last.log_start()) {
      NoteFault({absl::StrCat("no disk has the last writes before epoch ", Raw(copy_))});
    }
    position_ = last.log_end();
  }
  earlier_bytes_ += stream_.end();
  copy_bytes_ = 0;
  stream_ = LogBuffer();
  source_ = ServerId::kNone;
  copy_ = Next(copy_);
  if (copy_ < epoch_) return;

  if (!has_base_) NoteFault({"no disk has a checkpoint of it"});
  if (store_->dictionaries().LacksAny()) NoteFault({"no disk has one of its dictionaries"});
  stage_ = !fault_ || restore_ == Restore::kWhatIsLeft ? Stage::kRead : Stage::kFaulty;
  if (stage_ == Stage::kRead) return failure_.clear();
  store_.reset();
  failure_ = fault_->what + (fault_->may_pass ? " (it is being tried again)" : "");
  retry_delay_ = std::clamp(2 * retry_delay_, kFirstRetryDelay, kLongestRetryDelay);
  retry_at_ = roles_.resources().clock.Now() + retry_delay_;
}

void Restorer::NoteFault(Fault fault) {
  if (!fault_) fault_ = std::move(fault);
}

void Restorer::Report(internal::DecodeReport& report) const {
  report.set_partition(Raw(partition_));
  report.set_epoch(Raw(epoch_));
  report.set_total_bytes(earlier_bytes_ + std::max(copy_bytes_, stream_.end()));
  report.set_decoded_bytes(earlier_bytes_ + stream_.end());
  report.set_done(stage_ >= Stage::kRead);
  report.set_fault(failure_);
}

}  // namespace thermos
