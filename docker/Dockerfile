# From the repository's root: docker build -f docker/Dockerfile -t rollcut .
# docs/parallel.md says how to run it, and what has been tested.

# For ARM and macOS: add --target official.
FROM dolfinx/dolfinx:v0.11.0 AS official
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /src/
COPY app /src/app
COPY forms /src/forms
# Every dependency but the DOLFINx wheel, which would bring a second PETSc.
RUN python3 -c "import tomllib; print(*tomllib.load(open('/src/pyproject.toml', 'rb'))['project']['dependencies'], sep=chr(10))" \
        | grep -v '^dolfinx-solver' > /src/needs.txt \
    && python3 -m pip install --no-cache-dir -r /src/needs.txt \
    && python3 -m pip install --no-cache-dir --no-deps /src \
    && rm -rf /src
ENV HOME=/tmp XDG_CACHE_HOME=/work/.cache
WORKDIR /work
CMD ["rollcut", "--help"]

# The default, for x86-64. The forms are compiled at run time, so the compiler stays.
FROM debian:trixie-slim AS wheels
RUN apt-get update \
    && apt-get install -y --no-install-recommends \
        ca-certificates gcc libc6-dev python3 python3-dev python3-venv \
        libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 libxrender1 \
    && rm -rf /var/lib/apt/lists/*
ENV PATH=/opt/rollcut/bin:$PATH
COPY requirements.txt /src/
RUN python3 -m venv /opt/rollcut && pip install --no-cache-dir --no-deps -r /src/requirements.txt
COPY pyproject.toml README.md /src/
COPY app /src/app
COPY forms /src/forms
RUN pip install --no-cache-dir --no-deps --no-build-isolation /src && rm -rf /src
# Any user may run it. The caches go beside the case, where they outlive the container.
ENV HOME=/tmp XDG_CACHE_HOME=/work/.cache
WORKDIR /work
CMD ["rollcut", "--help"]
