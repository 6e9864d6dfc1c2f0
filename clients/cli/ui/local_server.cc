#include "clients/cli/ui/local_server.h"

#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstring>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "civetweb.h"

namespace depcache::cli {
namespace {

// With Trusted Types and no policy, the browser refuses to parse any string as
// markup, so a key stays text even if the page's code is wrong.
constexpr char kCommonHeaders[] =
    "Content-Security-Policy: default-src 'none'; script-src 'self'; "
    "style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; "
    "form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'; trusted-types 'none'\r\n"
    "Cross-Origin-Opener-Policy: same-origin\r\n"
    "Cross-Origin-Resource-Policy: same-origin\r\n"
    "Referrer-Policy: no-referrer\r\n"
    "X-Content-Type-Options: nosniff\r\n"
    "Cache-Control: no-store\r\n"
    "Allow: GET\r\n"
    "Connection: close\r\n";

std::string Header(const mg_connection* connection, const char* name) {
  const char* const value = mg_get_header(connection, name);
  return value ? value : "";
}

bool IsOwnHost(const std::string& host, int port) {
  // Browsers leave HTTP's own port out.
  const std::string suffix = port == 80 ? "" : absl::StrCat(":", port);
  return host == "127.0.0.1" + suffix || host == "localhost" + suffix;
}

bool IsFromAnotherSite(const mg_connection* connection) {
  const std::string origin = Header(connection, "Origin");
  if (!origin.empty() && origin != "http://" + Header(connection, "Host")) {
    return true;
  }
  const std::string site = Header(connection, "Sec-Fetch-Site");
  // A link may lead here, as from a terminal that runs in a browser.
  return !site.empty() && site != "same-origin" &&
         Header(connection, "Sec-Fetch-Dest") != "document";
}

// The time that it takes does not tell how much of the secret was right.
bool StartsWithSecret(std::string_view path, std::string_view secret) {
  if (path.size() < secret.size()) return false;
  volatile char difference = 0;
  for (size_t i = 0; i < secret.size(); ++i) {
    difference = difference | (path[i] ^ secret[i]);
  }
  return difference == 0;
}

void Send(mg_connection* connection, const HttpResponse& response) {
  const std::string bytes =
      absl::StrCat("HTTP/1.1 ", response.status, " ",
                   mg_get_response_code_text(connection, response.status),
                   "\r\nContent-Type: ", response.content_type,
                   "; charset=utf-8\r\nContent-Length: ", response.body.size(),
                   "\r\n", kCommonHeaders, "\r\n", response.body);
  mg_write(connection, bytes.data(), bytes.size());
}

}  // namespace

std::string HttpRequest::Parameter(const char* name) const {
  std::string value(query.size() + 1, '\0');
  const int size =
      mg_get_var(query.data(), query.size(), name, value.data(), value.size());
  value.resize(std::max(size, 0));
  return value;
}

absl::StatusOr<std::unique_ptr<LocalServer>> LocalServer::Start(
    int port, Handler handler) {
  std::string secret(16, '\0');
  if (getentropy(secret.data(), secret.size()) != 0) {
    return absl::InternalError(
        absl::StrCat("cannot make a secret: ", std::strerror(errno)));
  }
  std::unique_ptr<LocalServer> server(
      new LocalServer(absl::BytesToHexString(secret), std::move(handler)));

  mg_callbacks callbacks{};
  // It answers every request, so CivetWeb never looks for a file or a script.
  callbacks.begin_request = [](mg_connection* connection) {
    const auto* self = static_cast<const LocalServer*>(
        mg_get_request_info(connection)->user_data);
    const HttpResponse response = self->Answer(connection);
    Send(connection, response);
    return response.status;
  };
  const std::string address = absl::StrCat("127.0.0.1:", port);
  // A browser opens six connections, and may leave them idle.
  const char* options[] = {"listening_ports",
                           address.c_str(),  //
                           "num_threads",
                           "16",  //
                           "request_timeout_ms",
                           "5000",  //
                           nullptr};
  mg_init_library(MG_FEATURES_DEFAULT);
  server->context_ = mg_start(&callbacks, server.get(), options);
  if (server->context_ == nullptr) {
    return absl::FailedPreconditionError(
        "cannot listen on " + address +
        ": it is in use, or needs privileges. Choose another --port");
  }
  return server;
}

LocalServer::LocalServer(std::string secret, Handler handler)
    : root_("/" + secret + "/"), handler_(std::move(handler)) {}

LocalServer::~LocalServer() {
  if (context_ != nullptr) mg_stop(context_);
  mg_exit_library();
}

std::string LocalServer::Url() const {
  mg_server_port bound{};
  mg_get_server_ports(context_, 1, &bound);
  return absl::StrCat("http://127.0.0.1:", bound.port, root_);
}

HttpResponse LocalServer::Answer(const mg_connection* connection) const {
  const mg_request_info& request = *mg_get_request_info(connection);
  const std::string_view path = request.local_uri ? request.local_uri : "";
  if (!IsOwnHost(Header(connection, "Host"), request.server_port)) {
    return {.status = 421,
            .body = absl::StrCat("This page is only served as 127.0.0.1:",
                                 request.server_port, ".\n")};
  }
  if (IsFromAnotherSite(connection)) {
    return {.status = 403, .body = "Other sites may not read this page.\n"};
  }
  if (!StartsWithSecret(path, root_)) {
    return {.status = 403,
            .body =
                "Open the whole URL that `depcache ui` printed. It is "
                "different at each start.\n"};
  }
  if (std::string_view(request.request_method) != "GET") {
    return {.status = 405, .body = "This page is read-only.\n"};
  }
  return handler_({.path = path.substr(root_.size()),
                   .query = request.query_string ? request.query_string : ""});
}

}  // namespace depcache::cli
