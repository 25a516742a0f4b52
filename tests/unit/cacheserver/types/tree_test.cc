// Random changes to trees of each order, held against plain containers.
#include <gtest/gtest.h>

#include <cmath>
#include <map>
#include <random>
#include <set>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "cacheserver/types/collection.h"
#include "cacheserver/types/sorted_set.h"
#include "cacheserver/types/strings.h"
#include "tests/unit/cacheserver/types/plain_store.h"

namespace thermos {
namespace {

using Pairs = std::vector<std::pair<std::string, std::string>>;

// A stream's first tree is in the order of its keys, and has nothing else to agree with.
struct OrderedCollection : Collection {
  explicit OrderedCollection(Buffer& buffer) : Collection(buffer, "key", ObjectType::kStream) {}
  void Save() { Collection::Save(std::string(CollectionLayout::kStreamTrailerBytes, 0), false); }
};

Pairs Visited(const Tree& tree, size_t first = 0, size_t count = SIZE_MAX,
              Tree::Direction direction = Tree::Direction::kForward) {
  Pairs pairs;
  const auto note = [&pairs](const Element& element) {
    pairs.emplace_back(element.key(), element.value());
    return true;
  };
  tree.Visit(first, count, note, direction);
  return pairs;
}

// Its parameter is the size of a page.
class RandomChanges : public testing::TestWithParam<size_t> {
 protected:
  static constexpr int kSteps = 4000;

  size_t Below(size_t bound) { return random() % bound; }

  // The collection grows for a while, and then shrinks to nothing or almost, twice.
  bool Grows(int step) { return Below(10) < (step % (kSteps / 2) < kSteps / 5 ? 9U : 1U); }

  std::string AnyValue() {
    const size_t most = Below(20) == 0 ? 2 * GetParam() : GetParam() / 6;
    return std::string(Below(most), 'a' + Below(26));
  }

  // Many share a start that is longer than any separator, and some are larger than a page.
  std::string AnyKey() {
    const size_t number = Below(1500);
    const size_t start = number % 16 == 0 ? GetParam() + 5 : number % 4 == 0 ? 150 : number % 3;
    return absl::StrCat(std::string(start, 'k'), 10'000'000 + number);
  }

  // One time in eight it first runs without some pages, and must then do nothing or the same.
  void Change(absl::FunctionRef<void(Buffer&)> step) {
    store.hides_every = Below(8) == 0 ? 1 + Below(4) : 0;
    if (store.Run(step)) return;
    store.hides_every = 0;
    ASSERT_TRUE(store.Run(step));
  }

  // Expects the same of a random range, in both directions.
  void ExpectRange(const Tree& tree, const Pairs& all) {
    const size_t first = Below(all.size() + 1);
    const size_t count = Below(40);
    Pairs expected(all.begin() + first, all.begin() + std::min(first + count, all.size()));
    EXPECT_EQ(Visited(tree, first, count), expected);
    std::ranges::reverse(expected);
    EXPECT_EQ(Visited(tree, first, count, Tree::Direction::kBackward), expected);
  }

  std::mt19937_64 random{GetParam()};
  PlainStore store{GetParam()};
  int greatest_height = 0;
};

INSTANTIATE_TEST_SUITE_P(Tree, RandomChanges, testing::Values(96, 128, 256, 2048),
                         testing::PrintToStringParamName());

TEST_P(RandomChanges, ByPosition) {
  Pairs model;
  for (int step = 0; step < kSteps; ++step) {
    const size_t rank = Below(3) == 0 ? 0 : Below(2) == 0 ? model.size() : Below(model.size() + 1);
    const size_t count = std::min(Below(50) == 0 ? Below(100) : 1, model.size() - rank);
    const std::string value = AnyValue();
    const bool inserts = Grows(step);
    const bool replaces = !inserts && count > 0 && Below(5) == 0;
    Change([&](Buffer& buffer) {
      Collection list(buffer, "key", ObjectType::kList);
      Tree& tree = list.tree();
      inserts    ? tree.Insert(rank, value)
      : replaces ? tree.Replace(rank, value)
                 : tree.EraseRange(rank, count);
      greatest_height = std::max(greatest_height, tree.root().height);
      list.Save();
    });
    if (!inserts) model.erase(model.begin() + rank, model.begin() + rank + (replaces ? 1 : count));
    if (inserts || replaces) model.insert(model.begin() + rank, {"", value});
    if (step % 20 != 0) continue;
    store.ExpectWhole();
    store.Run([&](Buffer& buffer) {
      const Collection list(buffer, "key", ObjectType::kList);
      EXPECT_EQ(list.size(), model.size());
      EXPECT_TRUE(Visited(list.tree()) == model);
      ExpectRange(list.tree(), model);
    });
    ASSERT_FALSE(HasFailure()) << "at step " << step;
  }
  EXPECT_GE(greatest_height, 2);
}

TEST_P(RandomChanges, ByHash) {
  std::map<std::string, std::string> model;
  for (int step = 0; step < kSteps; ++step) {
    const bool puts = Grows(step);
    const auto next = model.lower_bound(AnyKey());
    const std::string key = puts || next == model.end() ? AnyKey() : next->first;
    const std::string value = AnyValue();
    bool changed_size = false;
    Change([&](Buffer& buffer) {
      Collection hash(buffer, "key", ObjectType::kHash);
      changed_size = puts ? hash.tree().Put(key, value) : hash.tree().Erase(key);
      greatest_height = std::max(greatest_height, hash.tree().root().height);
      hash.Save();
    });
    ASSERT_EQ(changed_size,
              puts ? model.insert_or_assign(key, value).second : model.erase(key) > 0);
    if (step % 20 != 0) continue;
    store.ExpectWhole();
    store.Run([&](Buffer& buffer) {
      const Collection hash(buffer, "key", ObjectType::kHash);
      Pairs scanned;
      uint64_t cursor = 0;
      do {
        cursor = hash.tree().Scan(
            cursor, [&](const Element& it) { scanned.emplace_back(it.key(), it.value()); });
      } while (cursor != 0);
      ExpectRange(hash.tree(), scanned);
      std::ranges::sort(scanned);
      EXPECT_TRUE(scanned == Pairs(model.begin(), model.end()));
      for (const auto& [each, expected] : model) {
        EXPECT_EQ(hash.tree().Find(each).value().value(), expected);
      }
    });
    ASSERT_FALSE(HasFailure()) << "at step " << step;
  }
  EXPECT_GE(greatest_height, 2);
}

TEST_P(RandomChanges, ByKey) {
  std::map<std::string, std::string> model;
  for (int step = 0; step < kSteps; ++step) {
    const bool puts = Grows(step);
    const std::string key = AnyKey();
    const std::string value = AnyValue();
    const auto next = model.lower_bound(key);
    const size_t rank = std::distance(model.begin(), next);
    const size_t count = std::min(Below(50) == 0 ? Below(100) : 1, model.size() - rank);
    size_t found_rank = 0;
    Change([&](Buffer& buffer) {
      OrderedCollection ordered(buffer);
      found_rank = ordered.tree().RankOf(key);
      puts ? void(ordered.tree().Put(key, value)) : ordered.tree().EraseRange(found_rank, count);
      greatest_height = std::max(greatest_height, ordered.tree().root().height);
      ordered.Save();
    });
    ASSERT_EQ(found_rank, rank);
    puts ? void(model[key] = value) : void(model.erase(next, std::next(next, count)));
    if (step % 20 != 0) continue;
    store.ExpectWhole();
    store.Run([&](Buffer& buffer) {
      const OrderedCollection ordered(buffer);
      const Pairs all(model.begin(), model.end());
      EXPECT_TRUE(Visited(ordered.tree()) == all);
      ExpectRange(ordered.tree(), all);
      for (size_t i = 0; i < all.size(); ++i) EXPECT_EQ(ordered.tree().RankOf(all[i].first), i);
    });
    ASSERT_FALSE(HasFailure()) << "at step " << step;
  }
  EXPECT_GE(greatest_height, 2);
}

TEST_P(RandomChanges, SortedSetKeepsItsTwoTreesAlike) {
  std::map<std::string, double> scores;
  std::set<std::pair<double, std::string>> ranked;
  for (int step = 0; step < kSteps; ++step) {
    const bool puts = Grows(step);
    const auto next = scores.lower_bound(AnyKey());
    const std::string member = puts || next == scores.end() ? AnyKey() : next->first;
    const double score = Below(20) == 0 ? -INFINITY : static_cast<double>(Below(9)) - 4.5;
    Change([&](Buffer& buffer) {
      SortedSet set(buffer, "key");
      puts ? set.Put(member, score) : void(set.Erase(member));
      set.Save();
    });
    if (const auto old = scores.extract(member)) ranked.erase({old.mapped(), member});
    if (puts) ranked.emplace(scores[member] = score, member);
    if (step % 40 != 0) continue;
    store.ExpectWhole();
    store.Run([&](Buffer& buffer) {
      const SortedSet set(buffer, "key");
      EXPECT_EQ(set.size(), ranked.size());
      for (size_t rank = 0; const auto& [its_score, each] : ranked) {
        EXPECT_EQ(set.ScoreOf(each), its_score);
        EXPECT_EQ(set.RankOf(each, its_score), rank++);
      }
    });
    ASSERT_FALSE(HasFailure()) << "at step " << step;
  }
}

TEST_P(RandomChanges, PagedString) {
  std::string model;
  for (int step = 0; step < kSteps / 8; ++step) {
    const std::string bytes = AnyValue() + "x";
    const size_t offset = Below(2) == 0 ? model.size() : Below(model.size() + 3 * GetParam());
    Change([&](Buffer& buffer) { SpliceString(buffer, "key", offset, bytes); });
    model.resize(std::max(model.size(), offset + bytes.size()));
    model.replace(offset, bytes.size(), bytes);
    store.ExpectWhole();
    store.Run([&](Buffer& buffer) {
      std::string scratch;
      EXPECT_TRUE(ReadString(buffer, buffer.Find("key").value(), scratch) == model);
    });
    ASSERT_FALSE(HasFailure()) << "at step " << step;
  }
  EXPECT_GT(store.page_count(), 10);
}

TEST(Tree, AChangeReadsAndWritesOnePageOfEachLevel) {
  constexpr int kMembers = 200'000;
  PlainStore store(Paging::kPageBytes);
  for (int first = 0; first < kMembers; first += 1000) {
    ASSERT_TRUE(store.Run([first](Buffer& buffer) {
      SortedSet set(buffer, "key");
      for (int i = first; i < first + 1000; ++i)
        set.Put(absl::StrCat("member", i), i * 7919LL % kMembers);
      set.Save();
    }));
  }
  store.Run([](Buffer& buffer) {
    const SortedSet set(buffer, "key");
    EXPECT_EQ(set.RankOf("member2", set.ScoreOf("member2").value()), 2 * 7919);
  });
  EXPECT_LE(store.pages_read, 4);
  store.Run([](Buffer& buffer) {
    SortedSet set(buffer, "key");
    set.Put("member2", -1);
    set.Save();
  });
  EXPECT_LE(store.pages_read, 10);
  EXPECT_LE(store.bytes_written, 8 * Paging::kPageBytes);
}

TEST(Tree, AScanOfLargeElementsGoesInSmallSteps) {
  PlainStore store(Paging::kPageBytes);
  ASSERT_TRUE(store.Run([](Buffer& buffer) {
    Collection hash(buffer, "key", ObjectType::kHash);
    for (int i = 0; i < 20; ++i) hash.tree().Put(absl::StrCat(i), std::string(2 * kMiB, 'v'));
    hash.Save();
  }));
  std::set<std::string> met;
  uint64_t cursor = 0;
  for (size_t calls = 1; calls <= 20; ++calls) {
    store.Run([&](Buffer& buffer) {
      const Collection hash(buffer, "key", ObjectType::kHash);
      cursor = hash.tree().Scan(cursor, [&met](const Element& it) { met.emplace(it.key()); });
    });
    ASSERT_EQ(met.size(), calls);
  }
  EXPECT_EQ(cursor, 0);
}

TEST(Tree, AScanMeetsEveryElementThatStaysWhileOthersComeAndGo) {
  PlainStore store(Paging::kSmallestPageBytes);
  const auto change = [&store](const std::string& prefix, int count, bool adds) {
    store.Run([&](Buffer& buffer) {
      Collection set(buffer, "key", ObjectType::kSet);
      for (int i = 0; i < count; ++i) {
        adds ? set.tree().Add(absl::StrCat(prefix, i), "")
             : set.tree().Erase(absl::StrCat(prefix, i));
      }
      set.Save();
    });
  };
  change("stays", 300, /*adds=*/true);
  std::multiset<std::string> met;
  uint64_t cursor = 0;
  for (bool adds = true;; adds = !adds) {
    change("other", 1000, adds);
    store.Run([&](Buffer& buffer) {
      cursor =
          Collection(buffer, "key", ObjectType::kSet).tree().Scan(cursor, [&](const Element& it) {
            if (it.key().starts_with("stays")) met.emplace(it.key());
          });
    });
    if (cursor == 0) break;
  }
  EXPECT_EQ(met.size(), 300);
  EXPECT_EQ(std::set(met.begin(), met.end()).size(), 300);
}

}  // namespace
}  // namespace thermos
