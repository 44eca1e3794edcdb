FROM golang:1.26-bookworm AS build
WORKDIR /src
COPY go.mod go.sum ./
# The SQL parser's C code takes minutes to compile, so it gets a layer that outlasts changes to the source.
RUN go mod download && go build github.com/pganalyze/pg_query_go/v6
COPY . .
ARG VERSION=devel
RUN make dist VERSION="$VERSION"

FROM debian:bookworm-slim
# PostgreSQL is for `demo`, and for `serve` without an upstream. Build with --build-arg SERVER= to leave it out.
ARG SERVER=postgresql
RUN --mount=from=build,source=/src/dist,target=/dist \
    apt-get update && \
    DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends /dist/*.deb ca-certificates tini $SERVER && \
    rm -rf /var/lib/apt/lists/* /var/lib/postgresql/* /etc/ssl/private/ssl-cert-snakeoil.key && \
    install -d -m 700 -o pgbitmap -g pgbitmap /var/lib/pgbitmap
USER pgbitmap
ENV PGBITMAP_LISTEN=0.0.0.0:6543 XDG_DATA_HOME=/var/lib
VOLUME /var/lib/pgbitmap
EXPOSE 6543
# tini reaps the processes that a killed private server leaves behind.
ENTRYPOINT ["tini", "--", "pgbitmap"]
CMD ["serve"]
