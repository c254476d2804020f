# From the repository's root:
#   docker build -f examples/store/Dockerfile -t localhost/ringway-store:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo rustc --locked --profile dist --example store -- -C target-feature=+crt-static \
    && install -D target/dist/examples/store /out/store

FROM scratch
COPY --from=build /out/store /store
USER 65532:65532
ENTRYPOINT ["/store"]
