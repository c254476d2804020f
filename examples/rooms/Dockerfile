# From the repository's root:
#   docker build -f examples/rooms/Dockerfile -t localhost/ringway-rooms:0.1.0 .
FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN cargo rustc --locked --profile dist --example rooms -- -C target-feature=+crt-static \
    && install -D target/dist/examples/rooms /out/rooms

FROM scratch
COPY --from=build /out/rooms /rooms
USER 65532:65532
ENTRYPOINT ["/rooms"]
