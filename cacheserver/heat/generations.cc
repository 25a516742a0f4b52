#include "cacheserver/heat/generations.h"

#include <algorithm>
#include <ranges>

namespace thermos {

Generations::Generations(Instant now, Duration length) {
  for (int count = 0; count < kOpen; ++count) {
    const Instant begin = now - (kOpen - count) * length;
    periods_[count] = {begin, begin + length};
  }
  periods_[kOpen] = {now, now};
}

void Generations::Observe(Instant now, bool used) {
  Period& open = periods_[kOpen];
  if (used) {
    has_keys_ = true;
    open.end = now;
  } else if (!has_keys_) {
    open = {now, now};
  }
}

int Generations::OpenNext(Instant now) {
  const auto length_for_age = [&](int older) {
    const Instant begin = periods_[older].begin;
    return static_cast<double>((periods_[older + 1].end - begin).count()) /
           static_cast<double>((now - begin).count() + 1);
  };
  const int merged = std::ranges::min(std::views::iota(0, kOpen - 1), {}, length_for_age);
  periods_[merged].end = periods_[merged + 1].end;
  std::shift_left(periods_.begin() + merged + 1, periods_.end(), 1);
  periods_[kOpen] = {now, now};
  has_keys_ = false;
  return merged;
}

void Generations::ExtendOldest(Instant begin) {
  periods_[0].begin = std::min(periods_[0].begin, begin);
}

}  // namespace thermos
