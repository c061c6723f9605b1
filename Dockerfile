# InfantBrain as a BIDS App. This recipe has never been built: see docs/bids.md.
FROM python:3.12-slim

COPY pyproject.toml README.md LICENSE NOTICE /source/
COPY infantbrain /source/infantbrain
RUN pip install --no-cache-dir /source && rm -r /source

# A container may run as any user, whose home is read-only.
ENV NUMBA_CACHE_DIR=/tmp/infantbrain/kernels INFANTBRAIN_CACHE=/tmp/infantbrain MPLCONFIGDIR=/tmp/infantbrain/plots

ENTRYPOINT ["infantbrain", "bids"]
