#include "cacheserver/partition/page_check.h"

#include <glog/logging.h>

#include <algorithm>
#include <string>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "cacheserver/partition/hidden_objects.h"
#include "cacheserver/store/value_reader.h"
#include "cacheserver/types/integrity.h"
#include "cacheserver/types/page_walk.h"
#include "common/base/quote.h"

namespace thermos {
namespace {

constexpr size_t kReportedHeads = 100;

void VisitAll(Store& store, absl::FunctionRef<void(const Object&)> visit) {
  for (size_t i = 0; i < store.extent_count(); ++i) {
    store.ExtentAt(i).ForEachLive([&](size_t /*offset*/, const Object& object, size_t /*bytes*/) {
      visit(object);
      return true;
    });
  }
}

void Report(const Primary& primary, const std::vector<OwnedKey>& heads, size_t pages) {
  for (const OwnedKey& key : std::span(heads).first(std::min(heads.size(), kReportedHeads))) {
    LOG(WARNING) << "partition " << primary.id() << " has lost part of the key " << Quote(key.name)
                 << " in database " << key.space << ", and removes the rest";
  }
  LOG_IF(WARNING, !heads.empty() || pages > 0)
      << "after its loss, partition " << primary.id() << " has removed " << heads.size()
      << " damaged keys, and " << pages << " pages without a key";
}

}  // namespace

void CheckPages(Primary& primary, Primary::Change& change) {
  Partition& partition = primary.partition();
  Store& store = partition.store();
  const Resources& resources = primary.resources();
  // The addresses of the pages that belong to a whole collection.
  absl::flat_hash_set<const char*> named;
  absl::flat_hash_set<CollectionId> whole;
  std::vector<OwnedKey> damaged;
  std::vector<CollectionId> damaged_ids;
  VisitAll(store, [&](const Object& head) {
    if (head.is_compressed && !head.is_page() && store.dictionaries().FindFor(head) == nullptr) {
      damaged.emplace_back(head.id());
    }
    if (!head.is_head) return;
    ValueReader reader(store);
    const auto find = [&reader](Key key) { return reader.Find(key); };
    const auto release = [&reader](Key key) { reader.Release(key); };
    const CollectionId id = Head::Of(head).id;
    // A lost RENAME can leave two keys with one head.
    if (IsWhole(head, resources.paging, find, release) && whole.insert(id).second) {
      WalkPages(head, find, [&](const Object& page) {
        release(page.id());
        return named.insert(page.key.data()).second;
      });
    } else {
      damaged.emplace_back(head.id());
      damaged_ids.push_back(id);
    }
  });
  std::vector<OwnedKey> strays;
  VisitAll(store, [&](const Object& page) {
    if (page.is_page() && !named.contains(page.key.data())) strays.emplace_back(page.id());
  });

  std::ranges::sort(damaged_ids);
  change.KeepPagesOf(std::move(damaged_ids));
  primary.EraseAll(damaged, change);
  primary.EraseAll(strays, change);
  // After a gap in a log, a note may name the pages of a key that is still there.
  while (HasHidden(store, kDroppedHead)) {
    const auto note = store.hidden().lower_bound(std::string_view(&kDroppedHead, 1));
    partition.SetHidden(note->first, "", change.entry());
  }
  partition.EndCheck(change.entry());
  Report(primary, damaged, strays.size());
}

}  // namespace thermos
