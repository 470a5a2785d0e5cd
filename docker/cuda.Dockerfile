# The GPU tests and the benchmark on NVIDIA GPUs. See docs/benchmark.md.
# CUDA comes as wheels, as it does for a user of pip; the driver comes from the host.
FROM debian:12.11-slim

WORKDIR /opt/gpusub
COPY docker/install-system.sh docker/
RUN docker/install-system.sh && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 gpusub && install -d -o gpusub /results

# cuda12 for a compute capability below 7.5, as of a V100, or a driver older than 580.
ARG CUDA=cuda13
COPY . .
RUN docker/install-python.sh "bench,peers,${CUDA}"

ENV NVIDIA_VISIBLE_DEVICES=all NVIDIA_DRIVER_CAPABILITIES=compute,utility GPUSUB_EXPECT_GPU=1
USER 1000
ENTRYPOINT ["/opt/gpusub/docker/run.sh"]
