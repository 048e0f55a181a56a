# Build from the top of the repository: docker build -f deploy/Dockerfile .
FROM python:3.11.14-slim-bookworm

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY stream /src/stream
COPY services /src/services
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -r /src \
    && useradd --uid 10001 --create-home pvwatch

USER 10001
WORKDIR /home/pvwatch
EXPOSE 8050
HEALTHCHECK --interval=15s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8050/healthz')"]
ENTRYPOINT ["pvwatch"]
CMD ["run", "--config", "/etc/pvwatch/pvwatch.toml", "--listen", "0.0.0.0:8050"]
