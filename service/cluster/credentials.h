#ifndef DEPCACHE_SERVICE_CLUSTER_CREDENTIALS_H_
#define DEPCACHE_SERVICE_CLUSTER_CREDENTIALS_H_

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "service/cluster/options.h"
#include "service/security/security.h"

namespace grpc {
class ChannelCredentials;
}

namespace depcache::service::cluster {

// How this member proves itself to etcd and to the other members.
struct Credentials {
  std::shared_ptr<grpc::ChannelCredentials> etcd;
  std::string etcd_password;
  std::shared_ptr<grpc::ChannelCredentials> peer;
  std::string peer_token;
};

// Toward peers it uses what `security` asks of this server's own clients. An
// error is one line that names the setting, and no secret.
absl::StatusOr<Credentials> LoadCredentials(const Options& options,
                                            const Security& security);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_CREDENTIALS_H_
