# From the top of the checkout:
#   docker build -f docker/Dockerfile -t jko-dolfinx .
#   mkdir -p results
#   docker run --rm --user "$(id -u):$(id -g)" -v "$PWD/results:/home/jko/results" \
#       jko-dolfinx -n 2 fisher_kpp --quick
# BASE may be any Debian or Ubuntu image whose Python is 3.12 or later, with or without DOLFINx.
ARG BASE=dolfinx/dolfinx:v0.11.0
FROM ${BASE}
USER root

COPY docker/install.sh pyproject.toml /opt/jko/
RUN bash /opt/jko/install.sh && rm -rf /var/lib/apt/lists/*

COPY README.md LICENSE /opt/jko/
COPY jko_dolfinx /opt/jko/jko_dolfinx
RUN /opt/jko/bin/python -m pip install --no-cache-dir --no-deps /opt/jko
COPY demos /opt/jko/demos
COPY docker/entrypoint.sh /opt/jko/bin/entrypoint

# Anyone may write here, so that --user can match the owner of the mounted folder.
RUN useradd --uid 10001 --no-create-home --home-dir /home/jko jko \
    && install -d -m 1777 /home/jko /home/jko/results \
    && chmod +x /opt/jko/bin/entrypoint \
    && chmod -R a+rX /opt/jko

# PYTHONPATH stays as it is: the official image finds DOLFINx through it.
ENV PATH=/opt/jko/bin:${PATH} HOME=/home/jko
USER jko
WORKDIR /home/jko
ENTRYPOINT ["/opt/jko/bin/entrypoint"]
CMD ["--help"]
