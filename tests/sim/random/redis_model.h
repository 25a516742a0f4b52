// What one Redis does with the commands of the random runs, in the plainest form.
#pragma once

#include <map>
#include <set>
#include <span>
#include <string>
#include <vector>

namespace thermos {

enum class ModelType { kString, kHash, kList, kSet, kSortedSet, kStream };

struct ModelValue {
  auto operator<=>(const ModelValue&) const = default;

  ModelType type = ModelType::kString;
  std::string text;                            // A string.
  std::vector<std::string> list;               // A list.
  std::map<std::string, std::string> members;  // With their values or scores, if they have any.
  // A stream, whose ids are 1-0, 1-1 and so on, and its one group.
  std::map<int, std::string> entries;
  int next_id = 0;
  bool has_group = false;
  int next_to_deliver = 0;
  std::set<int> pending;
};

using ModelKeys = std::map<std::string, ModelValue>;

// Runs a command in one of the forms that CommandMaker gives, and returns the reply as TextOfReply
// does. KEYS gives every key.
std::string RunOnModel(std::span<const std::string> words, ModelKeys& keys);

}  // namespace thermos
