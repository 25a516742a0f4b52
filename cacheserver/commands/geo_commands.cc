// Commands on single places. A place is a member of a sorted set, with its geohash as the score.
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/places.h"
#include "cacheserver/commands/scores.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

std::optional<Place> FindPlace(const SortedSet& set, std::string_view member) {
  const std::optional<double> score = set.ScoreOf(member);
  return score ? std::optional(PlaceOf(GeohashIn(*score))) : std::nullopt;
}

// Eleven digits of five bits. The last lacks three of its bits, and is 0.
std::string GeohashText(Place place) {
  constexpr std::string_view kDigits = "0123456789bcdefghjkmnpqrstuvwxyz";
  const uint64_t hash = GeohashOf(place, /*max_latitude=*/90);
  std::string text;
  for (int shift = 47; shift >= 0; shift -= 5) text.push_back(kDigits[hash >> shift & 31]);
  return text + '0';
}

void ReplyForEachPlace(const KeyCall& call, absl::FunctionRef<void(std::optional<Place>)> write) {
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  call.out.Array(call.args.size() - 2);
  for (const std::string_view member : call.args.subspan(2)) write(FindPlace(set, member));
}

}  // namespace

void GeoAdd(const KeyCall& call) {
  AddOptions options;
  Args triples = call.args.subspan(2);
  for (; !triples.empty(); triples = triples.subspan(1)) {
    bool* const flag = IsWord(triples[0], "nx")   ? &options.only_new
                       : IsWord(triples[0], "xx") ? &options.only_present
                       : IsWord(triples[0], "ch") ? &options.counts_changes
                                                  : nullptr;
    if (flag == nullptr) break;
    *flag = true;
  }
  if (triples.empty() || triples.size() % 3 != 0 || (options.only_new && options.only_present)) {
    return call.out.Error(kSyntaxError);
  }
  std::vector<ScoredMember> members;
  for (; !triples.empty(); triples = triples.subspan(3)) {
    const std::optional<Place> place = ReadPlace(triples, call.out);
    if (!place) return;
    members.push_back({static_cast<double>(GeohashOf(*place)), triples[2]});
  }
  AddMembers(call, members, options);
}

void GeoPos(const KeyCall& call) {
  ReplyForEachPlace(call, [&call](std::optional<Place> place) {
    place ? WritePlace(*place, call.out) : call.out.NullArray();
  });
}

void GeoHash(const KeyCall& call) {
  ReplyForEachPlace(call, [&call](std::optional<Place> place) {
    place ? call.out.Bulk(GeohashText(*place)) : call.out.Null();
  });
}

void GeoDist(const KeyCall& call) {
  if (call.args.size() > 5) return call.out.Error(kSyntaxError);
  const std::optional<double> unit =
      call.args.size() == 5 ? ReadUnitOfLength(call.args[4], call.out) : 1;
  if (!unit) return;
  const SortedSet set(call.buffer(), call.key());
  if (!call.HasRightType(set)) return;
  const std::optional<Place> one = FindPlace(set, call.args[2]);
  const std::optional<Place> other = FindPlace(set, call.args[3]);
  one&& other ? WriteDistance(DistanceBetween(*one, *other) / *unit, call.out) : call.out.Null();
}

}  // namespace thermos::redis
