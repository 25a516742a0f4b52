#include "cacheserver/transaction/key_listing.h"

#include <utility>

namespace thermos {
namespace {

// This much of GlobMatch's budget takes about a fifth of a millisecond.
constexpr int64_t kMatchingPerAdvance = 100'000;

Capture::Scope ScopeOf(const internal::StepMessage::Listing& request) {
  return {.databases = OnlyDatabase(static_cast<Space>(request.database() % kDatabases)),
          .type = request.type() == 0 ? std::nullopt
                                      : std::optional(static_cast<ObjectType>(request.type() - 1)),
          .keys_only = true};
}

}  // namespace

KeyListing::KeyListing(const internal::StepMessage::Listing& request, PartitionKeyspace& keyspace,
                       std::shared_ptr<CaptureBudget> budget)
    : pattern_(request.pattern()),
      wanted_(request.limit()),
      capture_(Capture::Begin(keyspace, ScopeOf(request), std::move(budget))) {}

bool KeyListing::Advance(PartitionKeyspace& keyspace, internal::StepMessage::Listing& found) {
  const auto has_keys = [this] { return next_ < page_.page().records_size(); };
  if (!has_keys() && !page_.last() && wanted_ > 0) {
    page_.Clear();
    next_ = 0;
    if (!capture_->ReadPage(keyspace, page_).ok()) return false;
  }
  for (int64_t budget = kMatchingPerAdvance; has_keys() && wanted_ > 0; ++next_) {
    const std::string& key = page_.page().records(next_).key();
    if (!match_) match_.emplace(pattern_, key);
    const std::optional<bool> matches = match_->Advance(budget);
    if (!matches) break;
    match_.reset();
    if (!*matches) continue;
    found.add_keys(key);
    --wanted_;
  }
  if (!has_keys()) page_.clear_page();
  found.set_complete(wanted_ == 0 || (page_.last() && !has_keys()));
  return true;
}

}  // namespace thermos
