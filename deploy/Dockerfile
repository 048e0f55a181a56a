# Build from the top of the repository: docker build -f deploy/Dockerfile .

# faust-streaming has no wheel for ARM64. Without a compiler, pip would install it without its compiled extension.
FROM python:3.11.14-slim-bookworm AS build

RUN apt-get update && apt-get install --yes --no-install-recommends gcc libc6-dev
COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY stream /src/stream
COPY services /src/services
RUN python -m venv /opt/pvwatch \
    && /opt/pvwatch/bin/pip install --no-cache-dir --constraint /src/constraints.txt /src

FROM python:3.11.14-slim-bookworm

COPY --from=build /opt/pvwatch /opt/pvwatch
ENV PATH=/opt/pvwatch/bin:$PATH
RUN python -c "from pvwatch_services.app.faust_apps import require_compiled_faust; require_compiled_faust()" \
    && useradd --uid 10001 --create-home pvwatch

USER 10001
WORKDIR /home/pvwatch
EXPOSE 8050
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/healthz')"]
ENTRYPOINT ["pvwatch"]
CMD ["run", "--config", "/etc/pvwatch/pvwatch.toml", "--listen", "0.0.0.0:8050"]
