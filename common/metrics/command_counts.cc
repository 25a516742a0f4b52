#include "common/metrics/command_counts.h"

#include <algorithm>
#include <numeric>

#include "common/metrics/page.h"
#include "thermos/internal/control.pb.h"

namespace thermos::metrics {

uint64_t CommandCounts::Command::calls() const {
  return std::reduce(calls_by_time.begin(), calls_by_time.end());
}

CommandCounts::Command& CommandCounts::Command::operator+=(const Command& other) {
  nanoseconds += other.nanoseconds;
  failed += other.failed;
  rejected += other.rejected;
  for (size_t i = 0; i < kBuckets; ++i) calls_by_time[i] += other.calls_by_time[i];
  return *this;
}

CommandCounts CommandCounts::Of(const internal::CommandCounts& proto) {
  CommandCounts counts{.errors = {proto.errors().begin(), proto.errors().end()},
                       .unknown = {proto.unknown().begin(), proto.unknown().end()}};
  for (const internal::CommandCounts::Command& sent : proto.commands()) {
    Command& command = counts.commands[sent.name()];
    command = {sent.nanoseconds(), sent.failed(), sent.rejected()};
    std::copy_n(sent.calls_by_time().begin(),
                std::min<size_t>(sent.calls_by_time_size(), Command::kBuckets),
                command.calls_by_time.begin());
  }
  return counts;
}

void CommandCounts::WriteTo(internal::CommandCounts& proto) const {
  for (const auto& [name, command] : commands) {
    internal::CommandCounts::Command& sent = *proto.add_commands();
    sent.set_name(name);
    sent.set_nanoseconds(command.nanoseconds);
    sent.set_failed(command.failed);
    sent.set_rejected(command.rejected);
    const auto& calls = command.calls_by_time;
    const auto last = std::find_if(calls.rbegin(), calls.rend(), std::identity());
    sent.mutable_calls_by_time()->Add(calls.begin(), last.base());
  }
  proto.mutable_errors()->insert(errors.begin(), errors.end());
  proto.mutable_unknown()->insert(unknown.begin(), unknown.end());
}

void CommandCounts::WriteTo(Page& page) const {
  const auto by_command = [this](auto figure) {
    Page::ByName series;
    for (const auto& [name, command] : commands) series[name] = figure(command);
    return series;
  };
  page.CounterByName("thermos_commands_total", "Commands that it has run.", "command",
                     by_command([](const Command& it) { return it.calls(); }));
  page.CounterByName("thermos_command_seconds_total", "The time that those took.", "command",
                     by_command([](const Command& it) { return it.nanoseconds / 1e9; }));
  page.CounterByName("thermos_command_errors_total", "Commands that failed or were refused.",
                     "command",
                     by_command([](const Command& it) { return it.failed + it.rejected; }));
  page.CounterByName("thermos_error_replies_total", "Error replies.", "code",
                     {errors.begin(), errors.end()});
  page.CounterByName("thermos_unknown_commands_total",
                     "Requests for commands that Thermos does not have.", "command",
                     {unknown.begin(), unknown.end()});
}

CommandCounts& CommandCounts::operator+=(const CommandCounts& other) {
  for (const auto& [name, command] : other.commands) commands[name] += command;
  for (const auto& [code, count] : other.errors) errors[code] += count;
  for (const auto& [name, count] : other.unknown) unknown[name] += count;
  return *this;
}

}  // namespace thermos::metrics
