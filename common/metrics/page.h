// One answer to a Prometheus scrape.
#pragma once

#include <initializer_list>
#include <map>
#include <string>
#include <vector>

#include "common/metrics/latencies.h"

namespace prometheus {
struct MetricFamily;
}  // namespace prometheus

namespace thermos::metrics {

// A string that is known at compile time. Labels take this, so that no user's bytes reach one by
// mistake, and the number of series is fixed.
struct Literal {
  consteval Literal(const char* text) : text(text) {}  // NOLINT(google-explicit-constructor)

  const char* text;
};

// Each metric is written once, with all its series. docs/monitoring.md lists them.
class Page {
 public:
  static constexpr char kContentType[] = "text/plain; version=0.0.4; charset=utf-8";

  // A series for each value of one label.
  template <typename Value>
  struct Series {
    Series(Literal label_value, const auto& value) : label_value(label_value), value(value) {}

    Literal label_value;
    Value value;
  };
  template <typename Value>
  using By = std::initializer_list<Series<Value>>;

  // Begins with the version, and with what the system knows of this process.
  explicit Page(Literal program);
  ~Page();

  void Gauge(Literal name, Literal help, double value);
  void Gauge(Literal name, Literal help, Literal label, By<double> series);
  void Counter(Literal name, Literal help, double value);
  void Counter(Literal name, Literal help, Literal label, By<double> series);
  // For labels that are known only at run time. The caller limits their number and their bytes.
  using ByName = std::map<std::string, double>;
  void CounterByName(Literal name, Literal help, Literal label, const ByName& series);
  // In seconds.
  void Histogram(Literal name, Literal help, const Latencies::Reading& reading);
  void Histogram(Literal name, Literal help, Literal label, By<Latencies::Reading> series);

  std::string Text() const;

 private:
  std::vector<prometheus::MetricFamily> families_;
};

}  // namespace thermos::metrics
