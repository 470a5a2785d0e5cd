# The benchmark on CPUs. See docs/benchmark.md.
FROM debian:12.11-slim

WORKDIR /opt/gpusub
COPY docker/install-system.sh docker/
RUN docker/install-system.sh && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 gpusub && install -d -o gpusub /results

COPY . .
RUN docker/install-python.sh bench,peers

USER 1000
ENTRYPOINT ["/opt/gpusub/docker/run.sh"]
