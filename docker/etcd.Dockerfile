# The etcd that depcache is tested against, for compose.cluster.yaml.
ARG BASE_IMAGE=debian:bookworm-slim
FROM ${BASE_IMAGE}
RUN apt-get update \
 && apt-get install -y --no-install-recommends etcd-server \
 && rm -rf /var/lib/apt/lists/*
USER etcd
VOLUME /var/lib/etcd
ENTRYPOINT ["etcd"]
