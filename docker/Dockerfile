# From the root of the checkout:  docker build -f docker/Dockerfile -t wgf_fenics .
# BASE may be any Debian 13 image for x86-64.
ARG BASE=debian:trixie-slim

FROM ${BASE} AS build
ARG DEBIAN_FRONTEND=noninteractive
# Gmsh links to OpenGL but never draws. Unpacking only its dispatch libraries leaves out Mesa and
# LLVM; unpacking Python's headers leaves out its static libraries.
WORKDIR /tmp/debs
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends python3-venv >/dev/null \
    && chown _apt . \
    && apt-get download -qq libgl1 libglu1-mesa libglvnd0 libglx0 libopengl0 libpython3.13-dev \
    && for deb in *.deb; do dpkg --extract "$deb" /unpacked; done \
    && find /unpacked \( -name '*.a' -o -name 'libpython*' \) -prune -exec rm -r {} +
RUN python3 -m venv /opt/pip && python3 -m venv --without-pip /opt/venv
COPY . /source
# The optional secret is a bundle of certificates, for networks that inspect TLS.
RUN --mount=type=secret,id=certificates \
    if [ -s /run/secrets/certificates ]; then export PIP_CERT=/run/secrets/certificates; fi \
    && /opt/pip/bin/pip --python /opt/venv install --quiet --no-cache-dir \
        --constraint /source/requirements.txt "/source[dolfinx]" \
    && find /opt/venv -type d -name tests -prune -exec rm -r {} +

FROM ${BASE}
ARG DEBIAN_FRONTEND=noninteractive
# gcc compiles our kernels and the DOLFINx forms of users, without link-time optimiser or sanitisers.
RUN apt-get update -qq \
    && apt-get install -y -qq --no-install-recommends \
        gcc libc6-dev libgomp1 libxcursor1 libxft2 libxinerama1 python3 >/dev/null \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/* /usr/share/doc/*/changelog* \
        /usr/bin/*lto-dump* /usr/libexec/gcc/*/*/lto1 /usr/lib/*/lib*san.* /usr/lib/gcc/*/*/lib*san* \
    && useradd --create-home --uid 1000 wgf \
    && install --directory --mode 1777 /work/output \
    && chmod 1777 /work
COPY --from=build /unpacked/usr /usr
COPY --from=build /opt/venv /opt/venv
COPY demos /work/demos
COPY meshes /work/meshes

# A user given with --user has no home, so the caches of the JIT and of Matplotlib go to /tmp.
ENV PATH=/opt/venv/bin:/usr/local/bin:/usr/bin:/bin \
    XDG_CACHE_HOME=/tmp/cache \
    XDG_CONFIG_HOME=/tmp/config \
    LANG=C.UTF-8
USER wgf
WORKDIR /work
CMD ["mpirun", "-n", "8", "python", "demos/two_phase_hourglass.py"]
