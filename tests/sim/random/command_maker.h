// Makes up the Redis commands of the random runs.
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "tests/sim/cluster/random.h"
#include "tests/sim/cluster/redis_connection.h"
#include "tests/sim/random/redis_model.h"

namespace thermos {

class CommandMaker {
 public:
  explicit CommandMaker(Random& random) : random_(random) {}

  // A command on one or several of the keys, which mostly hold this type.
  Words Make(ModelType type, const std::vector<std::string>& keys);

  // A command that reads all of a key of this type.
  static Words WholeRead(ModelType type, const std::string& key);
  static bool Writes(const Words& command);
  // Whether the words of its reply come in no particular order.
  static bool HasUnorderedReply(const Words& command);

 private:
  Words OnTwoKeys(ModelType type, const std::string& key, const std::string& other);
  Words OnString(const std::string& key);
  Words OnCollection(ModelType type, const std::string& key);
  Words OnStream(const std::string& key);
  // Appends what `make` gives, once or many times.
  Words Repeat(Words words, const std::function<Words()>& make);
  std::string NewValue(int padding);
  std::string NewString();
  std::string NewElement();
  std::string AnyMember();

  Random& random_;
  int values_made_ = 0;
};

}  // namespace thermos
