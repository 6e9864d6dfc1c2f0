#ifndef DEPCACHE_SERVICE_CLUSTER_OPTIONS_H_
#define DEPCACHE_SERVICE_CLUSTER_OPTIONS_H_

#include <chrono>
#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "service/base/address.h"

namespace depcache::service::cluster {

// Whether to compact etcd's history. kAuto does if etcd holds nothing else.
enum class Compaction { kAuto, kOn, kOff };

// The settings of a cluster, as given. Paths are empty if not set.
struct Options {
  bool enabled() const { return !etcd.empty(); }

  std::vector<Address> etcd;
  std::string name;
  // Where the other members reach this one, if not at its listen address.
  std::optional<Address> advertise;
  std::chrono::seconds lease{};
  Compaction compaction = Compaction::kAuto;
  // Of requests that await another member. More gets RESOURCE_EXHAUSTED.
  size_t max_forwarded_bytes = size_t{256} << 20;

  std::string etcd_tls_ca;
  std::string etcd_tls_cert;
  std::string etcd_tls_key;
  std::string etcd_user;
  std::string etcd_password_file;
  std::string peer_tls_ca;
};

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_OPTIONS_H_
