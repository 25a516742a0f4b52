#include "client/kvctl/transfer/loading/omissions.h"

#include <iostream>

#include "absl/strings/str_cat.h"
#include "client/kvctl/terminal/display.h"
#include "client/kvctl/terminal/progress_bar.h"
#include "common/base/limits.h"
#include "common/base/quote.h"

namespace thermos::kvctl {
namespace {

// They fit a screen.
constexpr size_t kShownOmissions = 10;

}  // namespace

std::string DescribeOmittedKey(std::string_view key, uint64_t database, const std::string& why) {
  return absl::StrCat("the key ", Quote(key), " in database ", database, ", which ", why);
}

std::string NoSuchDatabase() {
  return absl::StrCat("has no place in the databases 0 to ", kDatabases - 1);
}

void Omissions::Add(const std::string& description) {
  ++count_;
  if (policy_ == Policy::kSkip) {
    PrintNote("Skipping " + description + ".");
  } else if (policy_ == Policy::kList) {
    ShowStatusLine("");
    std::cout << "Cannot copy " + description + ".\n" << std::flush;
  } else if (first_.size() < kShownOmissions) {
    first_.push_back(description);
  }
}

absl::Status Omissions::Check() const {
  if (first_.empty()) return absl::OkStatus();
  std::string text = "Thermos cannot take all of the source:\n";
  for (const std::string& description : first_) absl::StrAppend(&text, "  ", description, "\n");
  if (count_ > first_.size()) {
    absl::StrAppend(&text, "  and ", HumanCount(count_ - first_.size()),
                    " more, which --dry_run lists\n");
  }
  return absl::InvalidArgumentError(text + "To copy the rest, add --skip_unsupported");
}

}  // namespace thermos::kvctl
