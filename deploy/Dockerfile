# One image for every role. Build it from the top of the repository:
#   docker build --file deploy/Dockerfile --tag nearflow .

FROM python:3.11.13-slim-bookworm AS build
# faust-streaming and pymetis have no wheels for Arm, so there they are compiled.
RUN if [ "$(uname -m)" != x86_64 ]; then \
        apt-get update && apt-get install --yes --no-install-recommends build-essential; \
    fi
WORKDIR /source
COPY . .
RUN python -m venv /opt/nearflow \
    && /opt/nearflow/bin/pip install --no-cache-dir --constraint constraints.txt '.[registry]'

FROM python:3.11.13-slim-bookworm
COPY --from=build /opt/nearflow /opt/nearflow
ENV PATH=/opt/nearflow/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/nearflow \
    PYTHONUNBUFFERED=1
RUN useradd --uid 10001 --create-home nearflow \
    && install --directory --owner nearflow /data "$NUMBA_CACHE_DIR"
USER 10001
WORKDIR /home/nearflow

# Compile the kernels now, so that a container starts in seconds.
RUN python -c "from nearflow.services.warmup import warm_up; warm_up()"

EXPOSE 8470
CMD ["nearflow", "serve"]
