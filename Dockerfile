# One image for both: it uses the GPU under `--gpus all`, and the CPU without.
# The CUDA libraries come from Python wheels and the driver from the host, so the base needs no
# CUDA: any Debian or Ubuntu whose python3 is 3.11 or later. See docs/batch.md.
ARG BASE=debian:bookworm-slim

FROM ${BASE} AS python
# HTTPS trusts the system's certificates beside certifi's, so that a site can add its own.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates python3 \
 && rm -rf /var/lib/apt/lists/*

FROM python AS build
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        g++ python3-dev python3-venv \
 && /usr/bin/python3 -m venv /opt/gpucomp
COPY . /source
ARG EXTRAS=cuda12,s3
# The two secrets are optional: they serve sites with their own package mirror or certificates.
RUN --mount=type=secret,id=pip.conf,target=/etc/pip.conf \
    --mount=type=secret,id=ca.crt,target=/run/secrets/ca.crt \
    /opt/gpucomp/bin/pip install --no-cache-dir "/source[${EXTRAS}]"

FROM python
COPY --from=build /opt/gpucomp /opt/gpucomp
RUN useradd --uid 10001 --create-home gpucomp && install -d -o gpucomp /data \
 && install -d -m 1777 /cache
# Under `--user` there is no home, so compiled kernels, self-tests and measurements go to /cache.
# `-v gpucomp-cache:/cache` keeps them for the next container.
ENV PATH=/opt/gpucomp/bin:$PATH \
    XDG_CACHE_HOME=/cache \
    CUPY_CACHE_DIR=/cache/cupy \
    NVIDIA_DRIVER_CAPABILITIES=compute,utility
USER 10001
WORKDIR /data
ENTRYPOINT ["gpucomp"]
CMD ["--help"]
