# docker build --tag feedhandler .
# docker run --network host --ipc host --volume /etc/feedhandler:/etc/feedhandler:ro feedhandler
#
# Multicast needs the host's network. docs/deployment.md has the rest.

ARG BASE=docker.io/library/debian:bookworm-slim

FROM ${BASE} AS python
RUN apt-get update \
    && apt-get install --yes --no-install-recommends python3 \
    && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update \
    && apt-get install --yes --no-install-recommends ca-certificates gcc libc6-dev python3-dev python3-venv
WORKDIR /source
COPY requirements.lock .
# The lock also holds the tools. Its wheels are fetched by their hashes; the image gets only those that it needs.
RUN python3 -m venv /opt/feedhandler \
    && /opt/feedhandler/bin/pip download --no-cache-dir --require-hashes --requirement requirements.lock --dest /wheels
COPY . .
ARG EXTRAS=nats
RUN /opt/feedhandler/bin/pip install --no-cache-dir --no-index --find-links /wheels ".[${EXTRAS}]"

FROM python
RUN useradd --system --uid 10001 --user-group --home-dir /var/lib/feedhandler --create-home feedhandler \
    && install --directory --owner feedhandler --group feedhandler /var/cache/feedhandler
COPY --from=build /opt/feedhandler /opt/feedhandler
ENV PATH=/opt/feedhandler/bin:$PATH
# The health check asks here. Set it to http.listen, if that is changed.
ENV FEEDHANDLER_HTTP=127.0.0.1:9107
USER 10001:10001
WORKDIR /var/lib/feedhandler
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s CMD ["python3", "-I", "-c", \
    "import http.client, os; c = http.client.HTTPConnection(os.environ['FEEDHANDLER_HTTP']); c.request('GET', '/healthz'); exit(c.getresponse().status != 200)"]
ENTRYPOINT ["feedhandler"]
CMD ["run", "--config", "/etc/feedhandler/feedhandler.toml"]
