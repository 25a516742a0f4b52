#include "cacheserver/partition/lock_table.h"

#include <algorithm>
#include <utility>

namespace thermos {
namespace {

bool Conflict(LockMode one, LockMode other) {
  return std::min(one, other) != LockMode::kNone && std::max(one, other) == LockMode::kExclusive;
}

}  // namespace

LockTable::Claim::Claim(LockTable& table, std::optional<Age> age)
    : table_(&table), age_(age), index_(table.claims_.size()) {
  table.claims_.push_back(this);
  if (age) table.youngest_us_ = std::max(table.youngest_us_, age->began_us);
}

void LockTable::Claim::Want(KeyHash key, LockMode mode) {
  auto& entries = table_->entries_[key];
  if (!entries.empty() && entries.back().claim == this && entries.back().mode() >= mode) return;
  entries.push_back({this, static_cast<uint32_t>(locks_.size())});
  locks_.push_back({key, mode});
  wanted_.strongest_key = std::max(wanted_.strongest_key, mode);
  tried_at_version_.reset();
}

void LockTable::Claim::WantPartition(LockMode mode) {
  const LockMode before = std::max(held_.partition, wanted_.partition);
  if (mode <= before) return;
  if (before == LockMode::kNone) table_->partition_claims_.push_back(this);
  wanted_.partition = mode;
  tried_at_version_.reset();
}

bool LockTable::Claim::VisitRivals(absl::FunctionRef<bool(Claim&, bool)> visit) {
  const auto meets = [this](const Modes& other) {
    return Conflict(wanted_.partition, std::max(other.partition, other.strongest_key)) ||
           Conflict(wanted_.strongest_key, other.partition);
  };
  const bool wants_partition = wanted_.partition != LockMode::kNone;
  for (Claim* const other : wants_partition ? table_->claims_ : table_->partition_claims_) {
    if (other == this) continue;
    const bool holds = meets(other->held_);
    if ((holds || meets(other->wanted_)) && !visit(*other, holds)) return false;
  }
  for (size_t i = taken_; i < locks_.size(); ++i) {
    for (const LockRef& entry : table_->entries_.at(locks_[i].key)) {
      if (entry.claim == this || !Conflict(locks_[i].mode, entry.mode())) continue;
      if (!visit(*entry.claim, entry.taken())) return false;
    }
  }
  return true;
}

bool LockTable::Claim::TryTake(Instant now) {
  tried_at_version_ = table_->version_;
  absl::InlinedVector<Claim*, 4> younger_holders;
  const auto can_pass = [&](Claim& rival, bool holds) {
    if (rival.age_ < age_) {
      blocked_since_ = holds ? rival.held_since_ : rival.blocked_since_;
      return false;
    }
    if (holds) younger_holders.push_back(&rival);
    return true;
  };
  if (age_ && !VisitRivals(can_pass)) return false;
  for (Claim* const rival : younger_holders) rival->End();
  if (taken_ == 0 && held_.partition == LockMode::kNone) held_since_ = now;
  blocked_since_.reset();
  taken_ = locks_.size();
  held_ = {std::max(held_.partition, wanted_.partition),
           std::max(held_.strongest_key, wanted_.strongest_key)};
  wanted_ = {};
  return true;
}

void LockTable::Claim::Unlock() {
  for (const Lock& lock : locks_) {
    const auto found = table_->entries_.find(lock.key);
    if (found == table_->entries_.end()) continue;
    auto& entries = found->second;
    const auto is_own = [this](const LockRef& entry) { return entry.claim == this; };
    entries.erase(std::remove_if(entries.begin(), entries.end(), is_own), entries.end());
    if (entries.empty()) table_->entries_.erase(found);
  }
  std::erase(table_->partition_claims_, this);
  locks_.clear();
  taken_ = 0;
  held_ = wanted_ = {};
  ++table_->version_;
}

void LockTable::Claim::End() {
  if (ended()) return;
  Unlock();
  std::vector<Claim*>& claims = std::exchange(table_, nullptr)->claims_;
  claims[index_] = claims.back();
  claims[index_]->index_ = index_;
  claims.pop_back();
}

bool LockTable::IsFree(KeyHash key, LockMode mode) const {
  const auto covers = [mode](const Claim* claim) {
    return Conflict(mode, std::max(claim->held_.partition, claim->wanted_.partition));
  };
  if (std::ranges::any_of(partition_claims_, covers)) return false;
  const auto found = entries_.find(key);
  return found == entries_.end() ||
         std::ranges::none_of(
             found->second, [mode](const LockRef& entry) { return Conflict(mode, entry.mode()); });
}

void LockTable::EndHoldersOf(KeyHash key) {
  const auto found = entries_.find(key);
  if (found == entries_.end()) return;
  absl::InlinedVector<Claim*, 4> holders;
  for (const LockRef& entry : found->second) {
    if (entry.taken() && entry.claim->age_ && !entry.claim->is_reading_)
      holders.push_back(entry.claim);
  }
  for (Claim* const holder : holders) holder->End();
}

void LockTable::EndAll() {
  while (!claims_.empty()) claims_.back()->End();
}

}  // namespace thermos
