#include "master/status/hot_keys.h"

#include <algorithm>
#include <functional>
#include <utility>
#include <vector>

namespace thermos {

v1::HotKeys HotKeysOf(const ServerLiveness& liveness) {
  std::vector<std::pair<const internal::KeyUse*, const ServerInfo*>> uses;
  for (const auto& [id, record] : liveness.servers()) {
    if (!liveness.IsAlive(id)) continue;
    for (const auto& use : record.usage.hot_keys()) uses.emplace_back(&use, &record.info);
  }
  std::ranges::stable_sort(uses, std::greater(),
                           [](const auto& it) { return it.first->reads() + it.first->writes(); });
  uses.resize(std::min(uses.size(), kMaxHotKeys));

  v1::HotKeys hot;
  for (const auto& [use, server] : uses) {
    v1::HotKeys::Key& key = *hot.add_keys();
    key.set_key(use->key());
    key.set_database(use->database());
    key.set_truncated(use->truncated());
    key.set_server(server->name);
    key.set_reads_per_second(use->reads());
    key.set_writes_per_second(use->writes());
  }
  return hot;
}

}  // namespace thermos
