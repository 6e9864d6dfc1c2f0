# Three members and a three-member etcd on one machine, to try a cluster out:
#   docker compose -f docker/compose.cluster.yaml up
name: depcache-cluster

x-etcd: &etcd
  build:
    context: .
    dockerfile: etcd.Dockerfile
  restart: unless-stopped

x-etcd-environment: &etcd-environment
  ETCD_DATA_DIR: /var/lib/etcd/data
  ETCD_LISTEN_CLIENT_URLS: http://0.0.0.0:2379
  ETCD_LISTEN_PEER_URLS: http://0.0.0.0:2380
  ETCD_INITIAL_CLUSTER: etcd-1=http://etcd-1:2380,etcd-2=http://etcd-2:2380,etcd-3=http://etcd-3:2380

x-member: &member
  build:
    context: ..
    dockerfile: docker/Dockerfile
  depends_on: [etcd-1, etcd-2, etcd-3]
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-member-environment: &member-environment
  DEPCACHE_ETCD: etcd-1:2379,etcd-2:2379,etcd-3:2379
  DEPCACHE_MEMORY: 256MiB

services:
  etcd-1:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-1
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-1:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-1:2380
    volumes: ["etcd-1:/var/lib/etcd"]
  etcd-2:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-2
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-2:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-2:2380
    volumes: ["etcd-2:/var/lib/etcd"]
  etcd-3:
    <<: *etcd
    environment:
      <<: *etcd-environment
      ETCD_NAME: etcd-3
      ETCD_ADVERTISE_CLIENT_URLS: http://etcd-3:2379
      ETCD_INITIAL_ADVERTISE_PEER_URLS: http://etcd-3:2380
    volumes: ["etcd-3:/var/lib/etcd"]

  # Set up TLS and tokens before publishing beyond loopback.
  cache-1:
    <<: *member
    environment:
      <<: *member-environment
      DEPCACHE_ADVERTISE: cache-1:50051
    ports: ["127.0.0.1:50051:50051"]
    volumes: ["cache-1:/var/lib/depcache"]
  cache-2:
    <<: *member
    environment:
      <<: *member-environment
      DEPCACHE_ADVERTISE: cache-2:50051
    ports: ["127.0.0.1:50052:50051"]
    volumes: ["cache-2:/var/lib/depcache"]
  cache-3:
    <<: *member
    environment:
      <<: *member-environment
      DEPCACHE_ADVERTISE: cache-3:50051
    ports: ["127.0.0.1:50053:50051"]
    volumes: ["cache-3:/var/lib/depcache"]

volumes:
  etcd-1:
  etcd-2:
  etcd-3:
  cache-1:
  cache-2:
  cache-3:
