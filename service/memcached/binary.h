#ifndef DEPCACHE_SERVICE_MEMCACHED_BINARY_H_
#define DEPCACHE_SERVICE_MEMCACHED_BINARY_H_

// memcached's binary protocol. A packet is a 24-byte header, extras, a key and
// a value. Its *head* is all but the value.

#include <cstddef>
#include <string>
#include <string_view>

#include "service/memcached/command.h"

namespace depcache::service::memcached {

// The first byte of every request.
inline constexpr char kBinaryMagic = '\x80';

// How much of `input` ParseBinary needs, as far as can be told yet. Under 1
// KiB.
size_t BinaryHeadBytes(std::string_view input);
// Requires: `head` is that long.
Command ParseBinary(std::string_view head);
// The head of a request to delete `key`.
std::string BinaryDelete(std::string_view key);

void AppendBinaryReply(const Command& command, const Result& result,
                       std::string& out);
// The reply to an invalid command.
void AppendBinaryRefusal(const Command& command, std::string& out);
// One packet of the reply to `stats`, which ends with an empty one.
void AppendBinaryStat(const Command& command, std::string_view name,
                      std::string_view value, std::string& out);

}  // namespace depcache::service::memcached

#endif  // DEPCACHE_SERVICE_MEMCACHED_BINARY_H_
