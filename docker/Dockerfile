# From the repository's root: docker build -f docker/Dockerfile -t depcache .

# Any Debian 12 image.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS toolchain
COPY scripts/lib/packages.sh /tmp/packages.sh
RUN bash -c 'source /tmp/packages.sh && apt-get update && \
    apt-get install -y --no-install-recommends \
      "${server_packages[@]}" "${packaging_packages[@]}"'

FROM toolchain AS build
COPY . /src
RUN --mount=type=cache,target=/ccache CCACHE_DIR=/ccache /src/scripts/package

# The package names the libraries that the programs load, so there is no second
# list to keep. The user comes first to give volumes an owner that never changes.
FROM ${BASE_IMAGE}
# Not a bind mount: buildah would reuse the layer of an older package.
COPY --from=build /src/build/packages/*.deb /packages/
RUN groupadd --gid 10001 depcache && \
    useradd --uid 10001 --gid depcache --home-dir /var/lib/depcache \
      --shell /usr/sbin/nologin depcache && \
    apt-get update && \
    apt-get install -y --no-install-recommends /packages/depcache_*.deb && \
    apt-get clean && \
    rm -rf /packages /var/lib/apt/lists/* /etc/depcache/depcached.toml
COPY docker/healthcheck /usr/local/bin/depcache-healthcheck

ENV DEPCACHE_LISTEN=0.0.0.0:50051 \
    DEPCACHE_DATA_DIR=/var/lib/depcache
USER 10001:10001
VOLUME /var/lib/depcache
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s \
    CMD ["depcache-healthcheck"]
STOPSIGNAL SIGTERM
ENTRYPOINT ["depcached"]
