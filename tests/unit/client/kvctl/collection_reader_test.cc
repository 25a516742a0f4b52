#include "client/kvctl/collections/collection_reader.h"

#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <deque>
#include <functional>
#include <map>
#include <string>
#include <vector>

namespace thermos::kvctl {
namespace {

using testing::HasSubstr;

// A server that holds only lists.
class ListSource final : public CommandSource {
 public:
  absl::StatusOr<std::vector<v1::Reply>> Run(std::span<const CommandGroup> groups) override {
    std::vector<v1::Reply> replies;
    size_t bytes = 0;
    for (const CommandGroup& group : groups) {
      for (const RedisCommand& command : group)
        bytes += replies.emplace_back(Answer(command)).ByteSizeLong();
    }
    ++rounds;
    after_round();
    if (bytes > max_reply_bytes) return absl::OutOfRangeError("too large");
    return replies;
  }

  std::map<std::string, std::deque<std::string>> lists;
  size_t max_reply_bytes = SIZE_MAX;
  std::function<void()> after_round = [] {};
  int rounds = 0;

 private:
  v1::Reply Answer(const RedisCommand& command) {
    const std::deque<std::string>& list = lists[command[1]];
    v1::Reply reply;
    if (command[0] == "TYPE") reply.set_status(list.empty() ? "none" : "list");
    if (command[0] == "PTTL") reply.set_integer(list.empty() ? -2 : 5000);
    if (command[0] == "LLEN") reply.set_integer(std::ssize(list));
    if (command[0] != "LRANGE") return reply;
    reply.mutable_list();
    for (size_t i = std::stoul(command[2]); i <= std::stoul(command[3]) && i < list.size(); ++i) {
      reply.mutable_list()->add_elements()->set_value(list[i]);
    }
    return reply;
  }
};

class CollectionReaderTest : public testing::Test {
 protected:
  void AddList(const std::string& key, int count, size_t padding = 0) {
    for (int i = 0; i < count; ++i)
      source_.lists[key].push_back(std::to_string(i) + std::string(padding, '.'));
    keys_.push_back({.key = key});
    keys_.back().elements.set_type(v1::Elements::LIST);
  }

  absl::Status ReadAll(CollectionReader& reader) {
    return reader.Read(source_, keys_, [this](const Record& record) {
      const auto& items = record.elements.items();
      copies_[record.key].insert(copies_[record.key].end(), items.begin(), items.end());
      records_.push_back(record);
      return absl::OkStatus();
    });
  }

  ListSource source_;
  CollectionReader reader_;
  std::vector<Record> keys_;
  std::vector<Record> records_;
  std::map<std::string, std::deque<std::string>> copies_;
};

TEST_F(CollectionReaderTest, SmallCollectionsShareRoundsAndComeWhole) {
  for (int i = 0; i < 1000; ++i) AddList(std::to_string(i), 3);
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_EQ(copies_, source_.lists);
  EXPECT_EQ(records_.size(), 1000);
  EXPECT_EQ(records_[0].ttl_ms, 5000);
  EXPECT_LT(source_.rounds, 20);
}

TEST_F(CollectionReaderTest, ALargeCollectionComesInNumberedPartsOfBoundedSize) {
  AddList("large", 100'000);
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_EQ(copies_, source_.lists);
  ASSERT_GT(records_.size(), 2);
  for (size_t i = 0; i < records_.size(); ++i) {
    EXPECT_EQ(records_[i].part, i + 1);
    EXPECT_EQ(records_[i].elements.continues(), i > 0);
    EXPECT_EQ(records_[i].elements.has_more(), i + 1 < records_.size());
    EXPECT_LT(records_[i].elements.ByteSizeLong(), kMiB);
  }
  EXPECT_EQ(reader_.Warning(), "");
}

TEST_F(CollectionReaderTest, AsksForLessWhenRepliesAreTooLarge) {
  for (const char* key : {"a", "b", "c"}) AddList(key, 3);
  for (const char* key : {"d", "e"}) AddList(key, 50, 1000);
  source_.max_reply_bytes = 2500;
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_EQ(copies_, source_.lists);
}

TEST_F(CollectionReaderTest, AnElementThatCannotBeReadEndsIt) {
  AddList("huge", 1, 5000);
  AddList("small", 1);
  source_.max_reply_bytes = 2500;
  EXPECT_THAT(ReadAll(reader_).ToString(), HasSubstr("cannot read 'huge'"));
}

TEST_F(CollectionReaderTest, AListThatGrowsAtItsEndIsReadAsItWas) {
  AddList("queue", 1000);
  const auto before = source_.lists;
  source_.after_round = [this] { source_.lists["queue"].resize(source_.rounds * 10'000); };
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_EQ(copies_, before);
  EXPECT_EQ(reader_.Warning(), "");
}

TEST_F(CollectionReaderTest, WarnsOfAListThatMovesBetweenRounds) {
  AddList("queue", 1000);
  source_.after_round = [this] { source_.lists["queue"].pop_front(); };
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_THAT(reader_.Warning(), HasSubstr("'queue'"));
}

TEST_F(CollectionReaderTest, AKeyThatGoesStillGetsItsLastPartUnlessItWasNotBegun) {
  AddList("going", 100'000);
  AddList("gone", 0);
  source_.after_round = [this] {
    if (!records_.empty()) source_.lists.clear();
  };
  ASSERT_TRUE(ReadAll(reader_).ok());
  EXPECT_EQ(records_.back().key, "going");
  EXPECT_FALSE(records_.back().elements.has_more());
  EXPECT_THAT(reader_.Warning(), HasSubstr("1 collection that changed"));
}

}  // namespace
}  // namespace thermos::kvctl
