# One image for the head, the workers and MLflow. From the repository's root:
#   docker build -f infra/Dockerfile -t mcc-ray .
# Sweeps that hold their own code must be submitted from the same Python release.
ARG PYTHON_VERSION=3.12
FROM python:${PYTHON_VERSION}-slim

# KubeRay probes a node's health with wget.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends wget \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY mcc_ray mcc_ray
COPY sweeps sweeps
RUN pip install --no-cache-dir --constraint constraints.txt ".[postgres]" \
    && useradd --create-home --uid 1000 mcc \
    && install --directory --owner mcc --group mcc /data

# Without the drain setting, a node takes half a minute to stop.
ENV RAY_AUTH_MODE=token \
    RAY_START_HOOK=mcc_ray.cluster.hook.quiet \
    RAY_GRACEFUL_SHUTDOWN_DRAIN_TIMEOUT_S=0 \
    MCC_RAY_WORKSPACE=/data/workspace \
    MLFLOW_DISABLE_TELEMETRY=true \
    MLFLOW_MODEL_CATALOG_URI="" \
    MLFLOW_SERVER_ENABLE_JOB_EXECUTION=false

USER 1000:1000
WORKDIR /data
CMD ["mcc-ray", "--help"]
