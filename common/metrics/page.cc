#include "common/metrics/page.h"

#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>

#include <ctime>
#include <limits>

#include "common/process/resources.h"

namespace thermos::metrics {
namespace {

using prometheus::ClientMetric;
using prometheus::MetricFamily;
using prometheus::MetricType;

const std::time_t kStartedAt = std::time(nullptr);

double CpuSeconds() { return static_cast<double>(std::clock()) / CLOCKS_PER_SEC; }

// The serializer reads only the field of the family's type.
ClientMetric MetricOf(double value) { return {.counter = {value}, .gauge = {value}}; }

ClientMetric MetricOf(const Latencies::Reading& reading) {
  constexpr double kUsPerSecond = 1e6;
  const auto& bounds = Latencies::kBoundsUs;
  ClientMetric metric;
  ClientMetric::Histogram& histogram = metric.histogram;
  for (size_t bucket = 0; bucket <= bounds.size(); ++bucket) {
    histogram.sample_count += reading[static_cast<Latencies::Cell>(bucket)];
    histogram.bucket.push_back(
        {histogram.sample_count, bucket < bounds.size() ? bounds[bucket] / kUsPerSecond
                                                        : std::numeric_limits<double>::infinity()});
  }
  histogram.sample_sum = reading[Latencies::Cell::kTotalUs] / kUsPerSecond;
  return metric;
}

template <typename Value>
MetricFamily FamilyOf(Literal name, Literal help, MetricType type, Literal label,
                      Page::By<Value> series) {
  MetricFamily family{name.text, help.text, type};
  for (const Page::Series<Value>& each : series) {
    family.metric.push_back(MetricOf(each.value));
    family.metric.back().label = {{label.text, each.label_value.text}};
  }
  return family;
}

}  // namespace

Page::Page(Literal program) {
  Gauge("thermos_build_info", "Always 1.", "program", {{program, 1}});
  families_.back().metric.back().label.push_back({"version", THERMOS_VERSION});
  Gauge("process_start_time_seconds", "When the process started, since 1970.", kStartedAt);
  Counter("process_cpu_seconds_total", "Processor time, of user and system.", CpuSeconds());
  Gauge("process_resident_memory_bytes", "The resident size of the process.", ResidentBytes());
}

Page::~Page() = default;

void Page::Gauge(Literal name, Literal help, double value) {
  families_.push_back({name.text, help.text, MetricType::Gauge, {MetricOf(value)}});
}

void Page::Gauge(Literal name, Literal help, Literal label, By<double> series) {
  families_.push_back(FamilyOf<double>(name, help, MetricType::Gauge, label, series));
}

void Page::Counter(Literal name, Literal help, double value) {
  families_.push_back({name.text, help.text, MetricType::Counter, {MetricOf(value)}});
}

void Page::Counter(Literal name, Literal help, Literal label, By<double> series) {
  families_.push_back(FamilyOf<double>(name, help, MetricType::Counter, label, series));
}

void Page::CounterByName(Literal name, Literal help, Literal label, const ByName& series) {
  MetricFamily& family = families_.emplace_back(name.text, help.text, MetricType::Counter);
  for (const auto& [label_value, value] : series) {
    family.metric.emplace_back(MetricOf(value)).label = {{label.text, label_value}};
  }
}

void Page::Histogram(Literal name, Literal help, const Latencies::Reading& reading) {
  families_.push_back({name.text, help.text, MetricType::Histogram, {MetricOf(reading)}});
}

void Page::Histogram(Literal name, Literal help, Literal label, By<Latencies::Reading> series) {
  families_.push_back(
      FamilyOf<Latencies::Reading>(name, help, MetricType::Histogram, label, series));
}

std::string Page::Text() const { return prometheus::TextSerializer().Serialize(families_); }

}  // namespace thermos::metrics
