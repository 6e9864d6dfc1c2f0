#ifndef DEPCACHE_CLIENTS_CLI_MESSAGES_H_
#define DEPCACHE_CLIENTS_CLI_MESSAGES_H_

// Prints any of the server's messages, so that a new field needs no code here.
// A duration is a number, and its name ends in "_seconds".

#include <string>

#include "clients/cli/output.h"
#include "depcache/v1/cache.pb.h"

namespace depcache::cli {

// "live", "stale", "evicted" or "absent".
std::string StateName(v1::KeyState state);

// "tag", "namespace" or "flush".
std::string KindName(v1::InvalidationKind kind);

// "1h30m", in whole seconds unless it is shorter than one.
std::string Rounded(const google::protobuf::Duration& time);

// As a clause: "tag prices was invalidated".
std::string Happened(const v1::Reason& reason);

// Adds every field, also those that are zero, but no absent message.
Json ToJson(const google::protobuf::Message& message,
            Json json = Json::object());

// One line for each field, as "prefix.name value".
void PrintFields(const google::protobuf::Message& message,
                 const std::string& prefix = "");

}  // namespace depcache::cli

#endif  // DEPCACHE_CLIENTS_CLI_MESSAGES_H_
