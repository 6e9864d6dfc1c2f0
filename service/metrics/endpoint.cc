#include "service/metrics/endpoint.h"

#include <microhttpd.h>

#include <algorithm>
#include <chrono>
#include <string>
#include <string_view>
#include <utility>

#include "absl/strings/str_cat.h"
#include "prometheus/counter.h"
#include "prometheus/registry.h"
#include "prometheus/summary.h"
#include "prometheus/text_serializer.h"

namespace depcache::service {
namespace {

// Each may hold a page, and 32 KiB for its request.
constexpr unsigned kMaxScrapers = 64;
constexpr unsigned kIdleSeconds = 5;

absl::Status MetricsUnavailable(absl::string_view cause) {
  return absl::UnavailableError(absl::StrCat("--metrics-listen: ", cause));
}

MHD_Result Reply(MHD_Connection* connection, unsigned status,
                 std::string body) {
  MHD_Response* const response = MHD_create_response_from_buffer(
      body.size(), body.data(), MHD_RESPMEM_MUST_COPY);
  if (response == nullptr) return MHD_NO;
  MHD_add_response_header(response, MHD_HTTP_HEADER_CONTENT_TYPE,
                          "text/plain; version=0.0.4; charset=utf-8");
  const MHD_Result result = MHD_queue_response(connection, status, response);
  MHD_destroy_response(response);
  return result;
}

}  // namespace

class MetricsEndpoint::Site {
 public:
  explicit Site(Collect collect) : collect_(std::move(collect)) {}
  ~Site() {
    if (daemon_ != nullptr) MHD_stop_daemon(daemon_);
  }

  // Returns the port, or 0.
  int Listen(const Endpoint& endpoint) {
    // Without ITC a stop wakes the thread through the listening socket, which
    // it does not watch while it has kMaxScrapers.
    const unsigned flags =
        MHD_USE_AUTO_INTERNAL_THREAD | MHD_USE_ITC |
        (endpoint.storage.ss_family == AF_INET6 ? MHD_USE_DUAL_STACK
                                                : MHD_NO_FLAG);
    daemon_ = MHD_start_daemon(
        flags, 0, nullptr, nullptr, &Site::Answer, this, MHD_OPTION_SOCK_ADDR,
        endpoint.get(), MHD_OPTION_CONNECTION_LIMIT, kMaxScrapers,
        MHD_OPTION_CONNECTION_TIMEOUT, kIdleSeconds, MHD_OPTION_END);
    return daemon_ == nullptr
               ? 0
               : MHD_get_daemon_info(daemon_, MHD_DAEMON_INFO_BIND_PORT)->port;
  }

 private:
  static MHD_Result Answer(void* site, MHD_Connection* connection,
                           const char* path, const char* method,
                           const char* /*version*/, const char* /*body*/,
                           size_t* /*body_size*/, void** /*state*/) {
    using namespace std::string_view_literals;
    if (path != "/metrics"sv || (method != "GET"sv && method != "HEAD"sv))
      return Reply(connection, MHD_HTTP_NOT_FOUND, "try GET /metrics\n");
    return Reply(connection, MHD_HTTP_OK, static_cast<Site*>(site)->Page());
  }

  std::string Page() {
    using Clock = std::chrono::steady_clock;
    const Clock::time_point began = Clock::now();
    const prometheus::TextSerializer text;
    std::string page =
        text.Serialize(own_.Collect()) + text.Serialize(collect_());
    scrapes_.Increment();
    bytes_.Increment(static_cast<double>(page.size()));
    latencies_.Observe(
        std::chrono::duration<double, std::micro>(Clock::now() - began)
            .count());
    return page;
  }

  const Collect collect_;
  // What prometheus-cpp's own server would say of the scrapes.
  prometheus::Registry own_;
  prometheus::Counter& scrapes_ = prometheus::BuildCounter()
                                      .Name("exposer_scrapes_total")
                                      .Help("Scrapes answered.")
                                      .Register(own_)
                                      .Add({});
  prometheus::Counter& bytes_ = prometheus::BuildCounter()
                                    .Name("exposer_transferred_bytes_total")
                                    .Help("The size of those answers.")
                                    .Register(own_)
                                    .Add({});
  prometheus::Summary& latencies_ =
      prometheus::BuildSummary()
          .Name("exposer_request_latencies")
          .Help("The time of a scrape, in microseconds.")
          .Register(own_)
          .Add({}, prometheus::Summary::Quantiles{
                       {0.5, 0.05}, {0.9, 0.01}, {0.99, 0.001}});
  MHD_Daemon* daemon_ = nullptr;
};

absl::Status CheckCanServeMetrics(const Address& address) {
  const absl::Status status = CheckCanListen(address);
  return status.ok() ? status : MetricsUnavailable(status.message());
}

absl::StatusOr<std::unique_ptr<MetricsEndpoint>> MetricsEndpoint::Start(
    const Address& listen, Collect collect) {
  absl::StatusOr<std::vector<Endpoint>> candidates = Resolve(listen);
  if (!candidates.ok())
    return MetricsUnavailable(candidates.status().message());
  // Of a name's addresses, such as those of "localhost", IPv4 is the one that
  // every scraper can reach.
  std::ranges::partition(*candidates, [](const Endpoint& each) {
    return each.storage.ss_family == AF_INET;
  });
  std::unique_ptr<MetricsEndpoint> endpoint(new MetricsEndpoint);
  endpoint->site_ = std::make_unique<Site>(std::move(collect));
  for (const Endpoint& candidate : *candidates) {
    endpoint->address_ = {listen.host, endpoint->site_->Listen(candidate)};
    if (endpoint->address_.port != 0) return endpoint;
  }
  return MetricsUnavailable(
      absl::StrCat("cannot listen on ", listen.ToString()));
}

MetricsEndpoint::MetricsEndpoint() = default;
MetricsEndpoint::~MetricsEndpoint() = default;

}  // namespace depcache::service
