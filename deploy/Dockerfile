# From the repository's root: docker build -f deploy/Dockerfile -t ami-stream .
FROM python:3.11.13-slim-bookworm

ENV PYTHONUNBUFFERED=1 \
    NUMBA_CACHE_DIR=/var/cache/ami-stream \
    AMI_DATA_DIR=/data \
    AMI_METRICS_HOST=0.0.0.0 \
    AMI_METRICS_PORT=9108

COPY pyproject.toml constraints.txt README.md /src/
COPY stream /src/stream
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src

RUN useradd --uid 10001 --create-home ami \
    && install -d -o ami -g ami /data /var/cache/ami-stream
USER 10001
WORKDIR /data

# The cache stays writable: on another model of processor the kernels compile again, at the first start.
RUN python -c "from stream.pipeline.group_stage.stage import warm_up; from stream.settings import Settings; warm_up(Settings(detectors=('all',)))"

EXPOSE 8080 9108
ENTRYPOINT ["ami-stream"]
CMD ["worker"]
