// jemalloc's settings; MALLOC_CONF in the environment overrides them. Freed
// memory goes back to the system within a quarter of a second, also on an idle
// server, so that the process stays near --memory.
extern "C" {
const char* malloc_conf =
    "background_thread:true,max_background_threads:1,dirty_decay_ms:250";
}
