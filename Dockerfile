FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -o /out/bestbasis ./cmd/bestbasis
RUN mkdir -p /out/data /out/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/bestbasis /usr/local/bin/bestbasis
COPY --from=build --chown=65532:65532 /out/data /data
COPY --from=build --chown=65532:65532 /out/tmp /tmp
COPY configs /configs
USER 65532:65532
# Listening on every address needs BESTBASIS_TOKEN, or BESTBASIS_ALLOW_ANONYMOUS=true.
ENV BESTBASIS_DATA=/data BESTBASIS_LISTEN=0.0.0.0:8080
VOLUME /data
EXPOSE 8080
ENTRYPOINT ["/usr/local/bin/bestbasis"]
CMD ["serve"]
