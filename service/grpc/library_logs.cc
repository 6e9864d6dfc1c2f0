#include "service/grpc/library_logs.h"

#include <cstdlib>
#include <string>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "google/protobuf/stubs/logging.h"
#include "grpc/support/log.h"
#include "service/base/incidents.h"
#include "service/base/log.h"

namespace depcache::service {
namespace {

bool pass_on_all = false;
ThrottledLog handshake_log;

// What precedes an abort always has to be seen.
void PassOn(bool fatal, bool error, const char* file, int line,
            absl::string_view message) {
  using storage::Severity;
  if (!fatal && !pass_on_all) return;
  const Severity usual = error ? Severity::kWarning : Severity::kInfo;
  Log(fatal ? Severity::kError : usual,
      absl::StrCat(file, ":", line, ": ", message));
}

void OnGrpcLog(gpr_log_func_args* entry) {
  const absl::string_view message = entry->message;
  // gRPC has no other way to tell, and does not name the peer.
  if (absl::string_view cause = message;
      absl::ConsumePrefix(&cause, "Handshake failed with fatal error ")) {
    ++Incidents::Get().failed_handshakes;
    handshake_log.Warn(
        [&] { return absl::StrCat("a TLS handshake failed: ", cause); });
  }
  PassOn(absl::StartsWith(message, "assertion failed"),
         entry->severity == GPR_LOG_SEVERITY_ERROR, entry->file, entry->line,
         message);
}

void OnProtobufLog(google::protobuf::LogLevel level, const char* file, int line,
                   const std::string& message) {
  PassOn(level == google::protobuf::LOGLEVEL_FATAL,
         level == google::protobuf::LOGLEVEL_ERROR, file, line, message);
}

}  // namespace

void CaptureLibraryLogs(bool verbose) {
  const char* const level = std::getenv("GRPC_VERBOSITY");
  // NONE must not keep failed handshakes from being counted.
  const bool asked = level != nullptr && !absl::EqualsIgnoreCase(level, "NONE");
  pass_on_all = verbose || asked;
  if (!asked) {
    gpr_set_log_verbosity(verbose ? GPR_LOG_SEVERITY_INFO
                                  : GPR_LOG_SEVERITY_ERROR);
  }
  gpr_set_log_function(OnGrpcLog);
  google::protobuf::SetLogHandler(OnProtobufLog);
}

}  // namespace depcache::service
