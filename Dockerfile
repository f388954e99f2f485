FROM python:3.11-slim AS build
ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
RUN python -m venv /opt/midcourse
WORKDIR /source
COPY requirements.txt ./
RUN /opt/midcourse/bin/pip install --require-hashes -r requirements.txt
COPY pyproject.toml README.md LICENSE ./
COPY midcourse midcourse
COPY service service
COPY workers workers
RUN /opt/midcourse/bin/pip install --no-deps .

FROM python:3.11-slim
RUN useradd --uid 10001 --create-home midcourse && install -d -o midcourse -m 700 /data
COPY --from=build /opt/midcourse /opt/midcourse
ENV PATH=/opt/midcourse/bin:$PATH MIDCOURSE_DATA_DIR=/data
USER midcourse
# Compile the kernels into the image, where a read-only container can use them too.
# A container on another kind of processor compiles them again.
RUN ["python", "-c", "from service.kernels import load_kernels; load_kernels()"]
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=120s \
    CMD ["python", "-c", "from http.client import HTTPConnection as C; c = C('127.0.0.1', 8000, 3); c.request('GET', '/health'); assert c.getresponse().status == 200"]
# This listens beyond loopback, so it starts only with a key: docker run -e MIDCOURSE_API_KEYS ...
CMD ["midcourse", "serve", "--host", "0.0.0.0", "--port", "8000"]
