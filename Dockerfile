FROM python:3.11-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/tocsin \
    && /opt/tocsin/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --no-create-home tocsin \
    && install --directory --owner tocsin --group tocsin /data /var/cache/tocsin
COPY --from=build /opt/tocsin /opt/tocsin
COPY deploy/probe.py /opt/tocsin/probe.py
ENV PATH=/opt/tocsin/bin:$PATH \
    NUMBA_CACHE_DIR=/var/cache/tocsin \
    TOCSIN_HOST=0.0.0.0 \
    TOCSIN_HEARTBEAT_FILE=/tmp/tocsin-heartbeat
USER 10001:10001
# The embedded store keeps its data under the working folder.
WORKDIR /data
# Compiled now, the kernels spare that wait to every start on a processor of this kind.
RUN ["python", "-c", "from tocsin.workers.compiling import compile_kernels; compile_kernels()"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["python", "/opt/tocsin/probe.py"]
ENTRYPOINT ["tocsin"]
CMD ["serve"]
