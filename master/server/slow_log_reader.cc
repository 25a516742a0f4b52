#include "master/server/slow_log_reader.h"

#include <future>
#include <utility>

#include "common/net/socket.h"
#include "common/redis/slow_log_commands.h"

namespace thermos {

SlowLogReader::SlowLogReader(const MapFeed& feed, const SlowLog& own)
    : own_(own), links_(loop_, net::DialerOn(loop_), [this, &feed] {
        map_ = feed.map();
        return map_.get();
      }) {
  loop_.Start("slow-log");
}

absl::StatusOr<std::vector<SlowCommand>> SlowLogReader::Read(size_t count, Duration timeout) {
  using Result = absl::StatusOr<std::vector<SlowCommand>>;
  const auto promise = std::make_shared<std::promise<Result>>();
  std::future<Result> result = promise->get_future();
  loop_.Post([this, count, promise] {
    redis::GatherSlowLog(links_, own_.Newest(count), count,
                         [promise](Result entries) { promise->set_value(std::move(entries)); });
  });
  if (result.wait_for(timeout) == std::future_status::ready) return result.get();
  return absl::DeadlineExceededError("the Redis port of a cacheserver does not answer");
}

}  // namespace thermos
