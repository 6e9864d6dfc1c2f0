name: depcache

services:
  depcache:
    build:
      context: ..
      dockerfile: docker/Dockerfile
    ports:
      # Set up TLS and tokens before publishing beyond loopback.
      - "127.0.0.1:50051:50051"
    environment:
      # Remove this to have the cache follow a mem_limit.
      DEPCACHE_MEMORY: 256MiB
    volumes:
      - data:/var/lib/depcache
    restart: unless-stopped
    # A stop saves the items, and a kill would lose them.
    stop_grace_period: 5m
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

volumes:
  data:
