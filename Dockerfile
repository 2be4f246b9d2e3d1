# One image for Airflow's components, the gateway, the metrics and the sandbox.
FROM python:3.11-slim-bookworm

# Libraries' FreeMarker templates need Java: build with --build-arg FREEMARKER=1.
ARG FREEMARKER=
RUN apt-get update \
    && apt-get install --yes --no-install-recommends age ${FREEMARKER:+default-jdk-headless libfreemarker-java} \
    && rm -rf /var/lib/apt/lists/*

WORKDIR /opt/fbsflow
COPY requirements.txt requirements-fab.txt ./
RUN pip install --no-cache-dir --no-deps -r requirements.txt \
    && pip install --no-cache-dir --no-deps -r requirements-fab.txt
COPY pyproject.toml README.md LICENSE ./
COPY dags dags
COPY include include
COPY plugins plugins
RUN pip install --no-cache-dir --no-deps .

# A new volume takes its owner from the folder in the image.
RUN useradd --uid 50000 --create-home --home-dir /var/lib/fbsflow fbsflow \
    && cd /var/lib/fbsflow && install -d -o fbsflow -m 700 sandbox backups airflow airflow/logs
USER 50000
WORKDIR /var/lib/fbsflow
ENV FBSFLOW_HOME=/var/lib/fbsflow \
    AIRFLOW_HOME=/var/lib/fbsflow/airflow \
    AIRFLOW__CORE__DAGS_FOLDER=/opt/fbsflow/dags
