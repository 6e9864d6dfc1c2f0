#include "clients/cli/advice.h"

#include "absl/strings/match.h"
#include "clients/cli/output.h"

namespace depcache::cli {

std::string Advise(const Arguments& args, const absl::Status& status) {
  std::string message(status.message());
  const std::string server = Show(args.server);
  if (absl::IsDeadlineExceeded(status)) {
    return "no answer from " + server + " in time; see --timeout";
  }
  if (absl::IsUnauthenticated(status)) {
    return message + "; see --token-file and DEPCACHE_TOKEN";
  }
  if (absl::IsUnimplemented(status)) {
    return "the server at " + server + " is too old for this command";
  }
  if (!absl::IsUnavailable(status)) return message;
  if (absl::StrContains(message, "Connection refused") ||
      (args.server.starts_with("unix:") &&
       absl::StrContains(message, "connect") &&
       absl::StrContains(message, "No such file"))) {
    return "no server answers at " + server +
           ". Start depcached, or name another with --server or "
           "DEPCACHE_SERVER";
  }
  // A server that did answer, as about its disk, needs no advice on connecting.
  if (!absl::StrContains(message, "failed to connect")) {
    return server + " is unavailable: " + message;
  }
  return "cannot connect to " + server + ". Check --server, and " +
         (args.tls ? "the --tls-* options" : "whether it needs --tls") + " (" +
         message + ")";
}

void HintIfWildcard(const std::string& kind, std::string_view name) {
  std::string_view stem = name;
  if (kind == "namespace" && stem.ends_with(":*")) stem.remove_suffix(2);
  if (stem.find('*') == std::string_view::npos) return;
  std::string hint =
      "* is no wildcard, so this means the one " + kind + " " + Quote(name);
  if (kind == "tag") {
    hint += ". Name each tag, or give the items one that they share";
  } else if (kind == "namespace") {
    hint += ". A namespace such as member:1 covers all the keys below it";
  }
  Complain(hint);
}

}  // namespace depcache::cli
