// jemalloc's settings; MALLOC_CONF in the environment overrides them. Freed
// memory goes back to the system within a quarter of a second, also on an idle
// server, so that the process stays near --memory. The default of
// cache_oblivious adds a page to each allocation of 16 KiB or more, which is up
// to a quarter on top of what the budget counts.
extern "C" {
const char* malloc_conf =
    "background_thread:true,max_background_threads:1,dirty_decay_ms:250,"
    "cache_oblivious:false";
}
