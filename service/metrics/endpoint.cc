#include "service/metrics/endpoint.h"

#include <exception>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "common/mutex.h"
#include "prometheus/collectable.h"
#include "prometheus/exposer.h"
#include "service/metrics/families.h"

namespace depcache::service {
namespace {

absl::Status MetricsUnavailable(absl::string_view cause) {
  return absl::UnavailableError(absl::StrCat("--metrics-listen: ", cause));
}

}  // namespace

class MetricsEndpoint::Collector final : public prometheus::Collectable {
 public:
  Collector(const storage::Cache& cache, const Recorder& recorder)
      : cache_(&cache), recorder_(recorder) {}

  std::vector<prometheus::MetricFamily> Collect() const override {
    const Lock lock(mutex_);
    if (cache_ == nullptr) return {};
    return MetricFamilies(cache_->GetStats(), recorder_);
  }

  void Detach() {
    const Lock lock(mutex_);
    cache_ = nullptr;
  }

 private:
  mutable Mutex mutex_;
  const storage::Cache* cache_ ABSL_GUARDED_BY(mutex_);
  const Recorder& recorder_;
};

absl::Status CheckCanServeMetrics(const Address& address) {
  // Debian builds the HTTP server, CivetWeb, without IPv6.
  if (absl::StrContains(address.host, ':'))
    return MetricsUnavailable("IPv6 is not supported; give an IPv4 address");
  const absl::Status status = CheckCanListen(address);
  return status.ok() ? status : MetricsUnavailable(status.message());
}

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Start(
    const Address& listen, const storage::Cache& cache,
    const Recorder& recorder) {
  std::unique_ptr<MetricsEndpoint> endpoint(new MetricsEndpoint);
  try {
    // The timeout frees a thread from a client that sends nothing.
    endpoint->exposer_ =
        std::make_unique<prometheus::Exposer>(std::vector<std::string>{
            "listening_ports", listen.ToString(), "num_threads", "2",
            "request_timeout_ms", "5000"});
  } catch (const std::exception& error) {
    return MetricsUnavailable(absl::StrCat(
        "cannot listen on ", listen.ToString(), ": ", error.what()));
  }
  endpoint->address_ = {listen.host,
                        endpoint->exposer_->GetListeningPorts().front()};
  endpoint->collector_ = std::make_shared<Collector>(cache, recorder);
  endpoint->exposer_->RegisterCollectable(endpoint->collector_);
  return endpoint;
}

void MetricsEndpoint::Stop() {
  collector_->Detach();
  stopper_ = std::jthread(
      [exposer = std::move(exposer_)]() mutable { exposer.reset(); });
}

MetricsEndpoint::~MetricsEndpoint() = default;

}  // namespace depcache::service
