#include "cacheserver/roles/bulk_mailbox.h"

#include <utility>

namespace thermos {
namespace {

// Senders wait for answers, so the inbox fills only with repeats, while the background work stalls.
// This is for all loops together.
constexpr size_t kMaxInboxBytes = 64 * kMiB;

}  // namespace

internal::Bulk BulkMailbox::About(PartitionId partition, Epoch epoch) {
  internal::Bulk bulk;
  bulk.set_partition(Raw(partition));
  bulk.set_epoch(Raw(epoch));
  return bulk;
}

void BulkMailbox::Send(ServerId to, internal::Bulk bulk) {
  if (to == roles_.resources().self) {
    Deliver(to, std::move(bulk));
    return;
  }
  if (Outbox* const outbox = roles_.FindOutbox(roles_.RouteTo(to, PartitionId{bulk.partition()}))) {
    outbox->Post(std::move(bulk), roles_.resources().clock.Now(),
                 roles_.view().map->settings.failure_timeout);
  }
}

void BulkMailbox::Deliver(ServerId from, internal::Bulk bulk) {
  const size_t bytes = sizeof(Delivery) + bulk.ByteSizeLong();
  if (inbox_bytes_ > kMaxInboxBytes / roles_.server().loop_count()) return;
  inbox_bytes_ += bytes;
  inbox_.push_back({from, std::move(bulk)});
}

std::vector<BulkMailbox::Delivery> BulkMailbox::TakeDeliveries() {
  inbox_bytes_ = 0;
  return std::exchange(inbox_, {});
}

}  // namespace thermos
