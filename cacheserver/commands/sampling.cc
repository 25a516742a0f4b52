#include "cacheserver/commands/sampling.h"

#include <algorithm>
#include <cstdlib>

#include "absl/container/flat_hash_set.h"
#include "cacheserver/commands/numbers.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

constexpr size_t kBytesPerDraw = 4 * sizeof(size_t);
constexpr size_t kShortestBulkBytes = sizeof "$0\r\n\r\n" - 1;

}  // namespace

// Floyd's method, with the shuffle made along the way.
std::vector<size_t> DrawDistinct(Buffer& buffer, size_t size, size_t count) {
  std::vector<size_t> ranks;
  if (!buffer.MayHold(count * kBytesPerDraw)) return ranks;
  absl::flat_hash_set<size_t> drawn(count);
  for (size_t highest = size - count; highest < size; ++highest) {
    const size_t rank = buffer.RandomBelow(highest + 1);
    ranks.push_back(drawn.contains(rank) ? highest : rank);
    drawn.insert(ranks.back());
    std::swap(ranks.back(), ranks[buffer.RandomBelow(ranks.size())]);
  }
  return ranks;
}

std::optional<Sampling> ReadSampling(const KeyCall& call, std::string_view option) {
  const Args args = call.args;
  if (args.size() == 2) return Sampling();
  const bool is_well_formed =
      args.size() == 3 || (args.size() == 4 && !option.empty() && IsWord(args[3], option));
  const Sampling sampling{is_well_formed || !option.empty() ? ReadSigned(args[2], call.out) : 0,
                          args.size() > 3};
  if (!sampling.count || (!is_well_formed && !call.Fail(kSyntaxError))) return std::nullopt;
  if (sampling.with_values && std::abs(*sampling.count) > INT64_MAX / 2) {
    call.Fail("ERR value is out of range");
    return std::nullopt;
  }
  return sampling;
}

void ReplyWithSample(const KeyCall& call, const Sampling& sampling, size_t size,
                     absl::FunctionRef<void(size_t first, size_t count)> write) {
  Buffer& buffer = call.buffer();
  if (!sampling.count) return size == 0 ? call.out.Null() : write(buffer.RandomBelow(size), 1);
  const bool repeats = *sampling.count < 0 && size > 0;
  const size_t count = std::min<size_t>(std::abs(*sampling.count), repeats ? SIZE_MAX : size);
  if (count > call.out.limit() / kShortestBulkBytes) return call.out.Omit(call.out.limit() + 1);
  sampling.with_values ? call.out.Pairs(count) : call.out.Array(count);
  if (!repeats && count == size) return write(0, size);
  const std::vector<size_t> ranks =
      repeats ? std::vector<size_t>() : DrawDistinct(buffer, size, count);
  for (size_t i = 0; i < count && call.reply_fits() && buffer.Spend(Buffer::kWorkPerKey); ++i) {
    write(repeats ? buffer.RandomBelow(size) : ranks[i], 1);
  }
}

}  // namespace thermos::redis
