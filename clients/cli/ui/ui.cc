// The ui command: the files in page/, and the three calls that page/api.js
// makes. None of them changes the cache or shows a value.

#include <iostream>
#include <utility>

#include "absl/strings/numbers.h"
#include "clients/cli/advice.h"
#include "clients/cli/commands.h"
#include "clients/cli/interrupt.h"
#include "clients/cli/messages.h"
#include "clients/cli/ui/local_server.h"
#include "clients/cli/ui/monitor.h"
#include "clients/cli/ui/page_files.h"

namespace depcache::cli {
namespace {

HttpResponse ServeFile(std::string_view name) {
  constexpr std::pair<const char*, const char*> kTypes[] = {
      {".css", "text/css"},
      {".html", "text/html"},
      {".js", "text/javascript"},
      {".svg", "image/svg+xml"}};
  const std::string_view text = PageFile(name);
  for (const auto& [suffix, type] : kTypes) {
    if (!text.empty() && name.ends_with(suffix)) {
      return {.content_type = type, .body = std::string(text)};
    }
  }
  return {.status = 404, .body = "There is no such page.\n"};
}

// 0 unless it is a number.
template <typename Integer>
Integer NumberIn(const HttpRequest& request, const char* name) {
  Integer number = 0;
  return absl::SimpleAtoi(request.Parameter(name), &number) ? number : 0;
}

Json LiveJson(const Monitor& monitor, const Arguments& args,
              const HttpRequest& request) {
  return {
      {"server", args.server},
      {"samples",
       monitor.samples().After(NumberIn<int64_t>(request, "sample"))},
      {"events", monitor.events().After(NumberIn<int64_t>(request, "event"))}};
}

absl::StatusOr<Json> KeysJson(Client& client, const HttpRequest& request) {
  const auto page =
      client.ListKeys({.prefix = request.Parameter("prefix"),
                       .tag = request.Parameter("tag"),
                       .details = true,
                       .page_size = NumberIn<int32_t>(request, "page_size"),
                       .page_token = request.Parameter("page_token")});
  if (!page.ok()) return page.status();
  return ToJson(*page);
}

absl::StatusOr<Json> InspectJson(Client& client, const HttpRequest& request) {
  const auto item = client.Inspect(request.Parameter("key"),
                                   {NumberIn<int32_t>(request, "depth"),
                                    NumberIn<int32_t>(request, "max_edges")});
  if (!item.ok()) return item.status();
  Json json = ToJson(*item);
  if (item->has_reason()) json["reason"]["text"] = Happened(item->reason());
  return json;
}

HttpResponse ServeJson(const Arguments& args,
                       const absl::StatusOr<Json>& json) {
  const int failure = absl::IsInvalidArgument(json.status()) ? 400 : 502;
  return {.status = json.ok() ? 200 : failure,
          .content_type = "application/json",
          .body = json.ok() ? Format(*json)
                            : Format({{"error", Advise(args, json.status())}})};
}

}  // namespace

Outcome Ui(Client& client, const Arguments& args) {
  // A wrong address or token is better told here than on the page.
  if (const auto stats = client.GetStats(); !stats.ok()) return stats.status();
  Monitor monitor(client, args);
  const auto server =
      LocalServer::Start(args.port, [&](const HttpRequest& request) {
        const std::string_view path = request.path;
        if (path == "api/live") {
          return ServeJson(args, LiveJson(monitor, args, request));
        }
        if (path == "api/keys")
          return ServeJson(args, KeysJson(client, request));
        if (path == "api/inspect") {
          return ServeJson(args, InspectJson(client, request));
        }
        return ServeFile(path.empty() ? "index.html" : path);
      });
  if (!server.ok()) return server.status();
  CatchInterrupts();
  const std::string url = (*server)->Url();
  PrintLine(args.json ? Format({{"url", url}}) : url);
  if (!std::cout.flush()) return Exit::kOk;  // Main reports it.
  Complain("open that URL in a browser, and keep it secret. Ctrl-C stops");
  while (!Interrupted()) Pause(std::chrono::hours(1));
  return Exit::kOk;
}

}  // namespace depcache::cli
