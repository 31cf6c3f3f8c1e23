FROM python:3.11-slim

COPY pyproject.toml constraints.txt README.md LICENSE /src/
COPY detectors /src/detectors
COPY streamer /src/streamer
COPY replay /src/replay
COPY rpeak /src/rpeak
RUN pip install --no-cache-dir -c /src/constraints.txt '/src[web]' \
    && rm -r /src \
    && useradd --create-home --uid 1000 rpeak \
    && install -d -o rpeak -m 700 /keys

USER rpeak
WORKDIR /home/rpeak
# The package's own folder is not writable, and compiled detectors need somewhere to stay.
ENV NUMBA_CACHE_DIR=/home/rpeak/.cache/numba
RUN rpeak compile
ENTRYPOINT ["rpeak"]
CMD ["demo"]
