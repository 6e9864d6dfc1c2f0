#include "service/grpc/library_logs.h"

#include <cstdlib>
#include <string_view>

#include "absl/strings/str_cat.h"
#include "google/protobuf/stubs/logging.h"
#include "grpc/support/log.h"
#include "service/base/log.h"

namespace depcache::service {

void MuteLibraryLogs() {
  if (std::getenv("GRPC_VERBOSITY") != nullptr) return;
  // What precedes an abort still has to be seen.
  gpr_set_log_function([](gpr_log_func_args* entry) {
    if (std::string_view(entry->message).starts_with("assertion failed")) {
      Log(storage::Severity::kError,
          absl::StrCat(entry->file, ":", entry->line, ": ", entry->message));
    }
  });
  google::protobuf::SetLogHandler([](google::protobuf::LogLevel level,
                                     const char* file, int line,
                                     const std::string& message) {
    if (level == google::protobuf::LOGLEVEL_FATAL) {
      Log(storage::Severity::kError,
          absl::StrCat(file, ":", line, ": ", message));
    }
  });
}

}  // namespace depcache::service
