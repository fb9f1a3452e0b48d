# From the top of the checkout: docker build -f docker/Dockerfile -t ecodiffuse .
FROM dolfinx/dolfinx:v0.11.0

# OSMesa lets PyVista draw without a display. Versions follow the base image's distribution.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install -y --no-install-recommends libosmesa6 \
    && rm -rf /var/lib/apt/lists/*

COPY . /opt/ecodiffuse
RUN PIP_NO_CACHE_DIR=1 sh /opt/ecodiffuse/docker/install.sh gis && ecodiffuse --version

# A user chosen with --user has no home in the image.
ENV MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /data
CMD ["ecodiffuse", "--help"]
