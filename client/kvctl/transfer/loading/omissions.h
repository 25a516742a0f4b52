// What a source has and Thermos cannot hold.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"

namespace thermos::kvctl {

// Names a key that is left out. `why` completes the sentence, as in "has the type array".
std::string DescribeOmittedKey(std::string_view key, uint64_t database, const std::string& why);

// The `why` for a key in a database that Thermos does not have.
std::string NoSuchDatabase();

class Omissions {
 public:
  enum class Policy {
    kRefuse,  // The import must stop.
    kSkip,    // Each is listed on standard error.
    kList,    // Each is listed on standard output, for a dry run.
  };

  explicit Omissions(Policy policy) : policy_(policy) {}

  bool refuses() const { return policy_ == Policy::kRefuse; }
  uint64_t count() const { return count_; }

  void Add(const std::string& description);
  // Fails with INVALID_ARGUMENT and the first few omissions, if there are any and the policy is
  // kRefuse.
  absl::Status Check() const;

 private:
  const Policy policy_;
  uint64_t count_ = 0;
  std::vector<std::string> first_;
};

}  // namespace thermos::kvctl
