# The image holds CPLEX, whose licence grants no redistribution: build it for yourself, never publish it.
ARG BASE=python:3.11-slim
FROM ${BASE}

ENV PATH=/opt/bilevel-bench/bin:$PATH PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1

# A layer of its own, so that a change to the source installs no dependency again.
COPY requirements.txt /usr/src/bilevel-bench/
RUN python3 -m venv /opt/bilevel-bench \
    && pip install --quiet --require-hashes -r /usr/src/bilevel-bench/requirements.txt

COPY . /usr/src/bilevel-bench/
RUN pip install --quiet --no-deps --no-build-isolation /usr/src/bilevel-bench \
    && install -d -m 1777 /data /data/results

# Any user id works, so that `--user` can match the owner of the mounted folder.
USER 1000:1000
ENV HOME=/tmp
WORKDIR /data
ENTRYPOINT ["bilevel-bench"]
CMD ["run"]
