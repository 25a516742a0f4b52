// GEOSEARCH, GEOSEARCHSTORE, and the GEORADIUS commands that they replace.
#include <algorithm>
#include <string>
#include <vector>

#include "cacheserver/commands/handlers.h"
#include "cacheserver/commands/numbers.h"
#include "cacheserver/commands/places.h"
#include "cacheserver/commands/scores.h"
#include "cacheserver/types/sorted_set.h"
#include "common/redis/syntax/arguments.h"

namespace thermos::redis {
namespace {

// A few sines cost about as much as copying this.
constexpr size_t kWorkPerPlace = 256;

struct FoundPlace {
  ScoredMember scored;
  double distance = 0;  // In the request's unit.
};

// Each Read returns false after an error.
class GeoQuery {
 public:
  GeoQuery(const KeyCall& call, const SortedSet& set) : call_(call), set_(set) {}

  bool Read() {
    const Args args = call_.args;
    if (is_search_) {
      store_word_ = call_.name == "geosearchstore" ? 1 : 0;
      return ReadOptions(2 + store_word_);
    }
    if (!call_.name.starts_with("georadiusbymember")) {
      return ReadMiddle(args.subspan(2)) && ReadRadius(args.subspan(4)) && ReadOptions(6);
    }
    return (!set_.exists() || (ReadMember(args[2]) && ReadRadius(args.subspan(3)))) &&
           ReadOptions(5);
  }

  void Run() const {
    std::vector<FoundPlace> found = set_.exists() ? Search() : std::vector<FoundPlace>();
    if (descending_ || (count_ > 0 && !takes_any_)) {
      std::ranges::stable_sort(found, {}, [this](const FoundPlace& place) {
        return descending_.value_or(false) ? -place.distance : place.distance;
      });
    }
    if (count_ > 0 && found.size() > count_) found.resize(count_);
    if (store_word_ == 0) return Reply(found);
    std::vector<ScoredMember> members;
    members.reserve(found.size());
    for (const auto& [scored, distance] : found)
      members.push_back({stores_distance_ ? distance : scored.score, scored.member});
    StoreMembers(call_, call_.key(store_word_), std::move(members));
  }

 private:
  bool ReadMiddle(Args words) {
    const std::optional<Place> place = ReadPlace(words, call_.out);
    middle_ = place.value_or(Place());
    return has_coordinates_ = place.has_value();
  }

  bool ReadMember(std::string_view member) {
    has_member_ = true;
    if (!set_.exists()) return true;
    const std::optional<double> score = set_.ScoreOf(member);
    middle_ = PlaceOf(GeohashIn(score.value_or(0)));
    return score || call_.Fail("ERR could not decode requested zset member");
  }

  bool ReadUnit(std::string_view word) {
    return (unit_ = ReadUnitOfLength(word, call_.out).value_or(0)) != 0;
  }

  bool ReadRadius(Args words) {
    radius_ = ReadDouble(words[0], call_.out, "ERR need numeric radius");
    return radius_ && (*radius_ >= 0 || call_.Fail("ERR radius cannot be negative")) &&
           ReadUnit(words[1]);
  }

  bool ReadBox(Args words) {
    width_ = ReadDouble(words[0], call_.out, "ERR need numeric width");
    height_ = width_ ? ReadDouble(words[1], call_.out, "ERR need numeric height") : std::nullopt;
    return height_ &&
           (std::min(*width_, *height_) >= 0 ||
            call_.Fail("ERR height or width cannot be negative")) &&
           ReadUnit(words[2]);
  }

  bool ReadCount(std::string_view word) {
    const std::optional<int64_t> count = ReadInteger(word, call_.out);
    count_ = count.value_or(0);
    return count && (*count > 0 || call_.Fail("ERR COUNT must be > 0"));
  }

  // Reads the option at `word`, and sets `length` to the number of its words.
  bool ReadOption(size_t word, size_t& length) {
    const Args rest = call_.args.subspan(word + 1);
    const auto is = [&](std::string_view option, size_t more = 0) {
      length = 1 + more;
      return more <= rest.size() && IsWord(call_.args[word], option);
    };
    if (is("withdist")) return with_distance_ = true;
    if (is("withhash")) return with_hash_ = true;
    if (is("withcoord")) return with_place_ = true;
    if (is("any")) return takes_any_ = true;
    if (is("asc") || is("desc")) return (descending_ = is("desc")).has_value();
    if (is("count", 1)) return ReadCount(rest[0]);
    if (!is_search_ && call_.invocation.command->writes() &&
        (is("store", 1) || is("storedist", 1))) {
      store_word_ = word + 1;
      stores_distance_ = is("storedist", 1);
      return true;
    }
    if (is_search_ && store_word_ != 0 && is("storedist")) return stores_distance_ = true;
    if (is_search_ && !has_coordinates_ && is("frommember", 1)) return ReadMember(rest[0]);
    if (is_search_ && !has_member_ && is("fromlonlat", 2)) return ReadMiddle(rest);
    if (is_search_ && !width_ && is("byradius", 2)) return ReadRadius(rest);
    if (is_search_ && !radius_ && is("bybox", 3)) return ReadBox(rest);
    return call_.Fail(kSyntaxError);
  }

  bool ReadOptions(size_t word) {
    for (size_t length = 0; word < call_.args.size(); word += length) {
      if (!ReadOption(word, length)) return false;
    }
    const std::string name(call_.args[0]);
    if (store_word_ != 0 && extras() > 0) {
      return call_.Fail(
          std::string(is_search_ ? "ERR GEOSEARCHSTORE" : "ERR STORE option in GEORADIUS") +
          " is not compatible with WITHDIST, WITHHASH and WITHCOORD options");
    }
    if (is_search_ && !has_member_ && !has_coordinates_) {
      return call_.Fail("ERR exactly one of FROMMEMBER or FROMLONLAT can be specified for " + name);
    }
    if (is_search_ && !radius_ && !width_) {
      return call_.Fail("ERR exactly one of BYRADIUS and BYBOX can be specified for " + name);
    }
    return !takes_any_ || count_ > 0 || call_.Fail("ERR the ANY argument requires COUNT argument");
  }

  double half_width() const { return radius_ ? *radius_ * unit_ : *width_ * unit_ / 2; }
  double half_height() const { return radius_ ? *radius_ * unit_ : *height_ * unit_ / 2; }
  int extras() const { return with_distance_ + with_hash_ + with_place_; }

  bool Contains(Place place, double metres_away) const {
    if (radius_) return metres_away <= half_width();
    return DistanceAlongMeridian(place.latitude, middle_.latitude) <= half_height() &&
           DistanceBetween(place, {middle_.longitude, place.latitude}) <= half_width();
  }

  std::vector<FoundPlace> Search() const {
    std::vector<FoundPlace> found;
    const auto wants_more = [&] {
      return (!takes_any_ || found.size() < count_) &&
             call_.buffer().MayHold(2 * found.size() * sizeof(FoundPlace));
    };
    for (const auto& [first, end] : CoverArea(middle_, half_width(), half_height())) {
      if (!wants_more()) break;
      const RankRange ranks =
          RankRange::Between(set_.CountBelow(static_cast<double>(first), /*or_equal=*/false),
                             set_.CountBelow(static_cast<double>(end), /*or_equal=*/false));
      set_.Visit(ranks.first, ranks.count, [&](std::string_view member, double score) {
        const Place place = PlaceOf(GeohashIn(score));
        const double metres = DistanceBetween(middle_, place);
        if (Contains(place, metres)) found.push_back({{score, member}, metres / unit_});
        return call_.keyspace.Spend(kWorkPerPlace) && wants_more();
      });
    }
    return found;
  }

  void Reply(const std::vector<FoundPlace>& found) const {
    ReplyWriter& out = call_.out;
    out.Array(found.size());
    for (const auto& [scored, distance] : found) {
      if (extras() > 0) out.Array(1 + extras());
      out.Bulk(scored.member);
      if (with_distance_) WriteDistance(distance, out);
      if (with_hash_) out.Integer(static_cast<int64_t>(GeohashIn(scored.score)));
      if (with_place_) WritePlace(PlaceOf(GeohashIn(scored.score)), out);
    }
  }

  const KeyCall& call_;
  const SortedSet& set_;
  const bool is_search_ = call_.name.starts_with("geosearch");
  Place middle_;
  bool has_member_ = false;
  bool has_coordinates_ = false;
  std::optional<double> radius_;
  std::optional<double> width_;
  std::optional<double> height_;
  double unit_ = 1;
  bool with_distance_ = false;
  bool with_hash_ = false;
  bool with_place_ = false;
  std::optional<bool> descending_;
  size_t count_ = 0;
  bool takes_any_ = false;
  size_t store_word_ = 0;
  bool stores_distance_ = false;
};

}  // namespace

void GeoSearch(const KeyCall& call) {
  const SortedSet set(call.buffer(), call.key(call.name == "geosearchstore" ? 2 : 1));
  if (!call.HasRightType(set)) return;
  if (GeoQuery query(call, set); query.Read()) query.Run();
}

}  // namespace thermos::redis
