# The image holds CPLEX, whose licence grants no redistribution: build it for yourself, never publish it.
ARG BASE=python:3.11-slim
FROM ${BASE}

ENV PATH=/opt/bilevel-bench/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1
ENV NUMBA_CACHE_DIR=/var/cache/bilevel-bench

# A layer of its own, so that a change to the source installs no dependency again.
COPY requirements.txt /usr/src/bilevel-bench/
RUN python3 -m venv /opt/bilevel-bench \
    && pip install --quiet --require-hashes -r /usr/src/bilevel-bench/requirements.txt

# One solve compiles the reference, so that no container has to.
COPY . /usr/src/bilevel-bench/
RUN pip install --quiet --no-deps --no-build-isolation /usr/src/bilevel-bench \
    && bilevel-bench generate --n1 30 | bilevel-bench solve /dev/stdin --backend reference \
    && chmod -R a+rwX "$NUMBA_CACHE_DIR" \
    && install -d -m 1777 /data /data/results

# Any user id works, so that `--user` can match the owner of the mounted folder.
USER 1000:1000
ENV HOME=/tmp
WORKDIR /data
ENTRYPOINT ["bilevel-bench"]
CMD ["run"]
