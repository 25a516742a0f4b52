#include "common/diagnostics/command_feed.h"

#include <string>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"

namespace thermos {
namespace {

// As Redis quotes it, which is what the parsers of MONITOR's lines expect.
void AppendQuoted(std::string_view word, std::string& line) {
  constexpr std::string_view kSpecial = "\\\"\n\r\t\a\b";
  constexpr std::string_view kLetters = "\\\"nrtab";
  constexpr std::string_view kDigits = "0123456789abcdef";
  line += " \"";
  for (const char c : word) {
    if (const size_t found = kSpecial.find(c); found != std::string_view::npos) {
      line += {'\\', kLetters[found]};
    } else if (absl::ascii_isprint(c)) {
      line += c;
    } else {
      const auto byte = static_cast<uint8_t>(c);
      line += {'\\', 'x', kDigits[byte / 16], kDigits[byte % 16]};
    }
  }
  line += '"';
}

std::string LineOf(const ShownCommand& command, UnixMillis now) {
  std::string line = absl::StrFormat("+%d.%06d [%d %s]", now / 1000, now % 1000 * 1000,
                                     Raw(command.database), std::string(command.client_address));
  VisitCutWords(command, CommandFeed::kMaxWords, CommandFeed::kMaxWordBytes,
                [&line](const std::string& word) { AppendQuoted(word, line); });
  return line + "\r\n";
}

}  // namespace

struct CommandFeed::Inbox {
  // On the reader's loop.
  void Deliver() {
    std::unique_lock lock(mutex);
    const std::string lines = std::exchange(pending, {});
    lock.unlock();
    if (on_lines != nullptr) on_lines(lines);
  }

  net::Scheduler& scheduler;
  OnLines on_lines;  // Null once the reader has gone.
  std::mutex mutex;
  std::string pending;
};

CommandFeed::Reader::Reader(CommandFeed& feed, net::Scheduler& scheduler, OnLines on_lines)
    : feed_(feed), inbox_(new Inbox{scheduler, std::move(on_lines)}) {
  const std::lock_guard lock(feed_.mutex_);
  feed_.inboxes_.push_back(inbox_);
  feed_.has_readers_ = true;
}

CommandFeed::Reader::~Reader() {
  inbox_->on_lines = nullptr;
  const std::lock_guard lock(feed_.mutex_);
  std::erase(feed_.inboxes_, inbox_);
  feed_.has_readers_ = !feed_.inboxes_.empty();
}

void CommandFeed::Add(const ShownCommand& command, UnixMillis now) {
  const std::lock_guard lock(mutex_);
  std::string line;
  for (const std::shared_ptr<Inbox>& inbox : inboxes_) {
    const std::lock_guard inbox_lock(inbox->mutex);
    if (inbox->pending.size() >= kMaxPendingBytes) continue;
    if (inbox->pending.empty()) inbox->scheduler.Post([inbox] { inbox->Deliver(); });
    if (line.empty()) line = LineOf(command, now);
    inbox->pending += line;
  }
}

}  // namespace thermos
