"""The messages of cache.proto, generated when the package is built."""
