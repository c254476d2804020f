FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN scripts/build-static /out

FROM scratch
COPY --from=build /out/ringway /ringway
USER 65532:65532
ENTRYPOINT ["/ringway"]
