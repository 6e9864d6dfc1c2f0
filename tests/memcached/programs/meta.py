"""meta-memcache, with its leases and stale items. Usage: meta.py HOST:PORT"""

import sys

import meta_memcache as mm

host, port = sys.argv[1].split(":")
client = mm.CacheClient.cache_client_from_servers(
    servers=[mm.ServerAddress(host=host, port=int(port))],
    connection_pool_factory_fn=mm.connection_pool_factory_builder(
        connection_timeout=20, recv_timeout=20
    ),
)
policy = mm.LeasePolicy(miss_retries=1)
value, unique = client.get_or_lease_cas("k", lease_policy=policy)
print(value, client.set("k", {"x": 1}, ttl=60, cas_token=unique), client.get("k"))
client.delete("k", stale_policy=mm.StalePolicy(mark_stale_on_deletion_ttl=30))
# The first reader is to recache it, and the second gets the stale value.
print(client.get("k"), client.get("k"))
print(client.delta_initialize_and_get("n", 1, initial_value=7, initial_ttl=60))
print(*client.multi_get(["n", "r.*"]).values())
