// Random operations on a store and on a plain map.
#include <gtest/gtest.h>

#include <algorithm>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "common/base/ids.h"
#include "tests/unit/cacheserver/store/test_store.h"

namespace thermos {
namespace {

class StoreModel : public testing::TestWithParam<int> {
 protected:
  struct Key {
    std::string value;
    UnixMillis expires_at = kNeverExpires;
    std::optional<ColdPlace> place;
    uint8_t heat = 0;
  };
  struct Cold {
    std::string bytes;
    DeadMap dead;
  };

  void Step(bool growing) {
    now_ += static_cast<UnixMillis>(Below(2));
    const size_t choice = Below(100);
    if (choice < (growing ? 70U : 10U)) return Put(RandomKey());
    if (choice < 75 && Below(4) == 0) return Overwrite(RandomKey());
    if (choice < 85) return Erase(RandomKey());
    if (choice < 89) return SealSome();
    if (choice < 92) return Seal(store().ColdEntriesToClean(now_));
    if (choice < 93) return Seal(LiveEntriesOfAnyExtent());
    if (choice < 94) return DecodeAnyExtent();
    if (choice < 95) return DropEmptyExtents();
    if (choice < 96) return Expire();
    store().Tidy(now_);
  }

  void Put(const std::string& name) {
    Key& key = keys_[name];
    key.value.assign(Below(Below(20) == 0 ? 6000 : 40), static_cast<char>(Below(256)));
    key.expires_at = Below(4) == 0 ? now_ + static_cast<UnixMillis>(Below(500)) : kNeverExpires;
    const Store::Stored stored = test_.Put(name, key.value, key.expires_at);
    ASSERT_EQ(stored.replaced, key.place);
    ASSERT_EQ(stored.entry.heat(), key.heat);
    key.heat = stored.entry.heat() = Below(256);
    LeaveColdPlace(key);
  }

  void Overwrite(const std::string& name) {
    const auto found = keys_.find(name);
    if (found == keys_.end() || !found->second.place) return;
    Key& key = found->second;
    const Entry entry = test_.Find(name).value();
    const std::string value(key.value.size() + 6 - Below(std::min<size_t>(key.value.size(), 9) + 7),
                            static_cast<char>(Below(256)));
    const Object object{name, value, key.expires_at == kNeverExpires ? kNeverExpires : now_ + 9};
    ASSERT_GE(store().RoomAt(entry), PackedSize(entry.object()));
    if (PackedSize(object) > store().RoomAt(entry)) return;
    std::string scratch;
    const Store::Difference difference = store().DifferenceTo(entry, object, scratch);
    store().ApplyDifference(entry, difference);
    char* changed = &cold_.at(difference.place.extent).bytes.at(difference.place.offset);
    for (const char byte : difference.bytes) *changed++ ^= byte;
    key.value = value;
    key.expires_at = object.expires_at;
  }

  void Erase(const std::string& name) {
    ASSERT_EQ(test_.Find(name).has_value(), keys_.contains(name));
    if (!keys_.contains(name)) return;
    test_.Erase(name);
    LeaveColdPlace(keys_[name]);
    keys_.erase(name);
  }

  void LeaveColdPlace(Key& key) {
    if (key.place) cold_.at(key.place->extent).dead.MarkDead(key.place->offset);
    key.place.reset();
  }

  void SealSome() {
    std::vector<Entry> entries;
    auto key = keys_.lower_bound(RandomKey());
    for (size_t left = Below(40); left > 0 && key != keys_.end(); --left, ++key) {
      entries.push_back(test_.Find(key->first).value());
    }
    Seal(entries);
  }

  void Seal(const std::vector<Entry>& entries) {
    if (entries.empty()) return;
    std::vector<std::string> names;
    names.reserve(entries.size());
    for (const Entry& entry : entries) names.emplace_back(entry.object().key);
    const Store::Sealed sealed = test_.Seal(entries);
    ASSERT_GE(sealed.count, 1U);
    cold_[sealed.extent.id].bytes = sealed.extent.bytes;

    std::vector<ColdPlace> replaced;
    uint32_t offset = 0;
    for (const std::string& name : std::span(names).first(sealed.count)) {
      Key& key = keys_.at(name);
      const Object object{name, key.value, key.expires_at};
      ASSERT_EQ(TryUnpack(sealed.extent.bytes.substr(offset)), object);
      if (key.place) replaced.push_back(*key.place);
      LeaveColdPlace(key);
      key.place = ColdPlace{sealed.extent.id, offset};
      offset += PackedSize(object);
    }
    ASSERT_EQ(sealed.replaced, replaced);
    ASSERT_EQ(sealed.extent.bytes.find_first_not_of('\0', offset), std::string_view::npos);
    ASSERT_LT(sealed.extent.bytes.size() - offset, test_.pool.block_bytes());
  }

  ExtentId AnyExtent() { return std::next(cold_.begin(), Below(cold_.size()))->first; }

  std::vector<Entry> LiveEntriesOfAnyExtent() {
    return cold_.empty() ? std::vector<Entry>() : store().LiveEntries(AnyExtent());
  }

  // Loses an extent, writes some of its keys anew, and adopts it again.
  void DecodeAnyExtent() {
    if (cold_.empty()) return;
    const ExtentId id = AnyExtent();
    const Cold lost = cold_[id];
    std::vector<std::pair<std::string, Key>> lost_keys;
    for (const Entry& entry : store().LiveEntries(id)) {
      const std::string name(entry.object().key);
      lost_keys.emplace_back(name, keys_.at(name));
    }
    for (const auto& [name, key] : lost_keys) Erase(name);
    store().DropExtent(id);

    cold_[id] = lost;
    std::vector<ColdPlace> hidden;
    for (auto& [name, key] : lost_keys) {
      if (Below(4) == 0) {
        Put(name);
        hidden.push_back(*key.place);
        LeaveColdPlace(key);
      } else {
        key.heat = 0;
        keys_[name] = key;
      }
    }
    Blocks blocks = test_.pool.Allocate(lost.bytes.size() / test_.pool.block_bytes());
    std::ranges::copy(lost.bytes, blocks.data());
    ASSERT_EQ(store().Adopt(id, std::move(blocks), lost.dead), hidden);
  }

  void DropEmptyExtents() {
    while (const std::optional<ExtentId> id = store().AnyEmptyExtent()) {
      store().DropExtent(*id);
      ASSERT_FALSE(store().FindExtent(*id));
      cold_.erase(*id);
    }
    std::set<ExtentId> in_use;
    for (const auto& [name, key] : keys_) {
      if (key.place) in_use.insert(key.place->extent);
    }
    ASSERT_EQ(in_use.size(), cold_.size());
  }

  void Expire() {
    const auto expired = [&](const Key& key) {
      return Object{.expires_at = key.expires_at}.ExpiredAt(now_);
    };
    for (std::vector<OwnedKey> found; store().CollectExpired(now_, found); found.clear()) {
      for (const auto& [name, space] : found) {
        ASSERT_TRUE(expired(keys_.at(name)));
        Erase(name);
      }
    }
    for (const auto& [name, key] : keys_) ASSERT_FALSE(expired(key));
  }

  void Settle() {
    for (int steps = 0;; ++steps) {
      ASSERT_LT(steps, 10'000) << "background work does not end";
      const bool tidied = store().Tidy(now_);
      const std::vector<Entry> entries = store().ColdEntriesToClean(now_);
      if (!tidied && entries.empty()) return;
      Seal(entries);
    }
  }

  void Compare() {
    size_t hot_live_bytes = 0;
    size_t cold_live_bytes = 0;
    size_t expiring = 0;
    UnixMillis millis_left = 0;
    for (const auto& [name, key] : keys_) {
      const std::optional<Entry> entry = test_.Find(name);
      ASSERT_TRUE(entry) << name;
      ASSERT_EQ(entry->object(), (Object{name, key.value, key.expires_at}));
      ASSERT_EQ(entry->cold() ? std::optional(entry->place()) : std::nullopt, key.place);
      ASSERT_EQ(entry->heat(), key.heat);
      (key.place ? cold_live_bytes : hot_live_bytes) += PackedSize(entry->object());
      if (key.expires_at == kNeverExpires) continue;
      ++expiring;
      millis_left += key.expires_at - now_;
    }
    ASSERT_EQ(store().tally({}).expiring(), expiring);
    ASSERT_EQ(store().tally({}).MillisLeftAt(now_), millis_left);
    ASSERT_EQ(store().size(), keys_.size());
    ASSERT_EQ(store().hot_live_bytes(), hot_live_bytes);
    ASSERT_EQ(store().cold_live_bytes(), cold_live_bytes);

    size_t cold_bytes = 0;
    for (const auto& [id, cold] : cold_) {
      ASSERT_EQ(store().FindExtent(id).value().bytes, cold.bytes);
      ASSERT_EQ(*store().FindExtent(id)->dead, cold.dead);
      cold_bytes += cold.bytes.size();
    }
    ASSERT_EQ(store().cold_bytes(), cold_bytes);

    std::multiset<std::string_view> scanned;
    uint32_t position = 0;
    do {
      position = store().Scan(position, [&](const Entry& e) { scanned.insert(e.object().key); });
    } while (position != 0);
    ASSERT_TRUE(std::ranges::equal(
        scanned, keys_, [](std::string_view name, const auto& key) { return name == key.first; }));
  }

  size_t Below(size_t limit) { return random_() % limit; }
  std::string RandomKey() { return std::to_string(Below(size_t{20} << GetParam() % 7)); }
  Store& store() { return test_.store; }

  std::mt19937 random_{static_cast<uint32_t>(GetParam())};
  TestStore test_{size_t{128} << GetParam() % 4 * 2};
  UnixMillis now_ = 1;
  std::map<std::string, Key> keys_;
  std::map<ExtentId, Cold> cold_;
};

TEST_P(StoreModel, AgreesWithAMap) {
  for (const bool growing : {true, false, true, false}) {
    for (int step = 0; step < 3000; ++step) {
      ASSERT_NO_FATAL_FAILURE(Step(growing)) << "step " << step;
      if (Below(100) == 0) {
        ASSERT_NO_FATAL_FAILURE(Compare()) << "step " << step;
      }
    }
    ASSERT_NO_FATAL_FAILURE(Settle());
    ASSERT_NO_FATAL_FAILURE(Compare());
  }
  while (!keys_.empty()) ASSERT_NO_FATAL_FAILURE(Erase(std::string(keys_.begin()->first)));
  test_.Settle();
  EXPECT_EQ(test_.pool.used_bytes(), sizeof(Bucket));
}

// Each of four block sizes with each of seven numbers of keys.
INSTANTIATE_TEST_SUITE_P(Seed, StoreModel, testing::Range(0, 28));

}  // namespace
}  // namespace thermos
