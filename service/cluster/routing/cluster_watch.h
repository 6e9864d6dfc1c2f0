#ifndef DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_WATCH_H_
#define DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_WATCH_H_

#include "service/api/conversation.h"
#include "service/cluster/local_member.h"

namespace depcache::service::cluster {

// Watch on a member. Every member applies every invalidation, so it reads its
// own feed, but holds each message back until all the members have applied what
// it reports: otherwise a watcher that purges a CDN could have it refilled from
// a member that is behind. It ends once this member stops serving.
Opened OpenClusterWatch(LocalMember& local, Conversation::Wake wake);

}  // namespace depcache::service::cluster

#endif  // DEPCACHE_SERVICE_CLUSTER_ROUTING_CLUSTER_WATCH_H_
