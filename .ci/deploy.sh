#!/usr/bin/env bash
# What can be checked of deploy/ without containers. The tests check its ckstream configurations.
set -euo pipefail
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CKSTREAM_BROKER_TOKEN=example TOKEN=example

promtool check rules deploy/alerts.yaml
docker-compose -f deploy/compose/compose.yaml config --quiet
"$(python -c 'from ckstream.service.broker.embedded import *; print(packaged_server())')" \
    -t -c deploy/compose/nats.conf --name nats1

cp deploy/systemd/* "$scratch"
sed -i "s|/opt/ckstream/bin|$PWD/.venv/bin|" "$scratch"/*.service
complaints=$(systemd-analyze verify "$scratch"/* 2>&1)
if grep ckstream <<<"$complaints"; then exit 1; fi
