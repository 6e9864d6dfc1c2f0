#include "service/base/unix_socket.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>
#include <system_error>

#include "absl/strings/str_cat.h"
#include "storage/base/text.h"

namespace depcache::service {
namespace {

// Returns an errno, or 0.
int TryConnect(const sockaddr_un& address) {
  const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (fd < 0) return errno;
  const auto* generic = reinterpret_cast<const sockaddr*>(&address);
  const int error = connect(fd, generic, sizeof(address)) == 0 ? 0 : errno;
  close(fd);
  return error;
}

}  // namespace

absl::Status ClearSocketPath(const std::string& path) {
  const auto failure = [&](const std::string& cause) {
    return absl::UnavailableError(
        absl::StrCat("cannot listen on ", storage::Quote(path), ": ", cause));
  };
  const auto system_failure = [&](int error) {
    return failure(std::generic_category().message(error));
  };
  sockaddr_un address{.sun_family = AF_UNIX, .sun_path = {}};
  if (path.size() >= sizeof(address.sun_path)) {
    return failure(absl::StrCat("the path is ", path.size(),
                                " bytes; the limit is ",
                                sizeof(address.sun_path) - 1));
  }
  path.copy(address.sun_path, path.size());
  const std::filesystem::path folder =
      std::filesystem::path(path).parent_path() / ".";
  if (access(folder.c_str(), W_OK | X_OK) != 0) return system_failure(errno);

  struct stat file{};
  if (lstat(path.c_str(), &file) != 0) return absl::OkStatus();
  if (!S_ISSOCK(file.st_mode)) return failure("it exists and is not a socket");
  const int error = TryConnect(address);
  if (error == 0 || error == EAGAIN) return system_failure(EADDRINUSE);
  if (error != ECONNREFUSED) return system_failure(error);
  return unlink(path.c_str()) == 0 ? absl::OkStatus() : system_failure(errno);
}

}  // namespace depcache::service
