# etcd for compose.cluster.yaml, built from its Go module. Debian's is older, and
# has faults that cost a cluster items and time. scripts/lib/tools.sh names the
# same release for the tests.
ARG BASE_IMAGE=debian:bookworm-slim
ARG GO_IMAGE=golang:1.26-bookworm

FROM ${GO_IMAGE} AS build
ARG ETCD_VERSION=3.6.17
WORKDIR /src
RUN go mod init etcd \
 && go mod edit -require "go.etcd.io/etcd/server/v3@v${ETCD_VERSION}" \
 && CGO_ENABLED=0 go build -mod=mod -o /etcd go.etcd.io/etcd/server/v3

FROM ${BASE_IMAGE}
COPY --from=build /etcd /usr/local/bin/etcd
RUN useradd --system --no-create-home etcd \
 && install -d -o etcd -m 700 /var/lib/etcd
USER etcd
VOLUME /var/lib/etcd
ENTRYPOINT ["etcd"]
