#ifndef DEPCACHE_CLIENTS_CLI_UI_LOCAL_SERVER_H_
#define DEPCACHE_CLIENTS_CLI_UI_LOCAL_SERVER_H_

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

struct mg_connection;
struct mg_context;

namespace depcache::cli {

struct HttpRequest {
  // Below the server's URL, so empty for that URL itself.
  std::string_view path;
  std::string_view query;

  // Decoded; empty if it is absent.
  std::string Parameter(const char* name) const;
};

struct HttpResponse {
  int status = 200;
  std::string content_type = "text/plain";
  std::string body{};
};

// An HTTP server for the browser of one user. Whoever it answers reads with
// that user's token, so a request reaches the handler only if it
//  - comes over loopback,
//  - names the server's own Host, which defeats DNS rebinding,
//  - was not made by another site's page,
//  - has the URL's secret, which keeps other local users out, and
//  - is a GET.
// The secret is in the path, since a cookie would go to every port of the host.
class LocalServer {
 public:
  // Runs on several threads at once.
  using Handler = std::function<HttpResponse(const HttpRequest&)>;

  // Port 0 means any that is free.
  static absl::StatusOr<std::unique_ptr<LocalServer>> Start(int port,
                                                            Handler handler);
  // Waits for the handlers that are running.
  ~LocalServer();

  std::string Url() const;

 private:
  LocalServer(std::string secret, Handler handler);

  HttpResponse Answer(const mg_connection* connection) const;

  // "/SECRET/"
  const std::string root_;
  const Handler handler_;
  mg_context* context_ = nullptr;
};

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_UI_LOCAL_SERVER_H_
