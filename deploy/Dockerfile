# From the root of the source tree:
#   docker build -f deploy/Dockerfile -t thermos:0.1.0 .
#   docker build -f deploy/Dockerfile -t thermos-etcd:0.1.0 --target etcd .
ARG BASE=debian:12-slim

FROM ${BASE} AS build
WORKDIR /src
# First the tools, so that a change of the source does not install them again.
COPY deploy/install deploy/packages deploy/
RUN deploy/install build package
COPY . .
RUN deploy/package

# For deploy/kubernetes: the version that the tests run.
FROM ${BASE} AS etcd
RUN apt-get update \
 && apt-get install --yes --no-install-recommends etcd-server etcd-client \
 && rm -rf /var/lib/apt/lists/*
USER 7400:7400
CMD ["etcd"]

FROM ${BASE} AS thermos
COPY --from=build /src/build/packages/thermos_*.deb /tmp/
# A new named volume takes its owner from /var/lib/thermos.
RUN groupadd --gid 7400 thermos \
 && useradd --uid 7400 --gid 7400 --home-dir /var/lib/thermos --shell /usr/sbin/nologin thermos \
 && install -d -o thermos -g thermos /var/lib/thermos \
 && apt-get update \
 && apt-get install --yes --no-install-recommends /tmp/thermos_*.deb \
 && rm -rf /tmp/*.deb /var/lib/apt/lists/*
USER 7400:7400
WORKDIR /var/lib/thermos
EXPOSE 7400 7401 7402 7410 7411 7412 7413
CMD ["kvctl", "--help"]
