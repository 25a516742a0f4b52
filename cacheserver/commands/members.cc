#include "cacheserver/commands/members.h"

#include <algorithm>

#include "common/base/decimal.h"

namespace thermos::redis {

void OrderIfIntegers(std::vector<std::string_view>& members) {
  const auto is_integer = [](std::string_view member) { return ParseDecimal(member).has_value(); };
  if (members.size() > kMaxOrderedIntegers || !std::ranges::all_of(members, is_integer)) return;
  std::ranges::sort(members, {}, ParseDecimal);
}

}  // namespace thermos::redis
