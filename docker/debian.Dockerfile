# Debian 13's own DOLFINx 0.9, PETSc 3.22 and Open MPI, on which `make debian` runs the tests.
# It holds nothing of the checkout, so it is built once.
ARG BASE=debian:trixie-slim

FROM ${BASE}
ARG DEBIAN_FRONTEND=noninteractive
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends \
        gcc libc6-dev make openmpi-bin python3-dev python3-dolfinx python3-gmsh python3-h5py \
        python3-matplotlib python3-meshio python3-pil python3-pydantic python3-scipy \
        python3-threadpoolctl python3-tqdm python3-venv >/dev/null \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
    && python3 -m venv --system-site-packages /opt/venv
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin LANG=C.UTF-8
WORKDIR /work
