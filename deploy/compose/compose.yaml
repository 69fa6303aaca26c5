# Three brokers, two evaluators and a writer. In this directory:
#
#     echo "CKSTREAM_BROKER_TOKEN=t$(openssl rand -hex 16)" > .env
#     KERNELS=/path/to/kernels docker compose up --build

x-broker: &broker
  image: nats:2.12-alpine
  restart: unless-stopped
  environment:
    TOKEN: ${CKSTREAM_BROKER_TOKEN:?put a token in .env}

x-ckstream: &ckstream
  image: ckstream
  build: { context: ../.., dockerfile: deploy/Dockerfile }
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on: [nats1, nats2, nats3]
  environment:
    CKSTREAM_BROKER_TOKEN: ${CKSTREAM_BROKER_TOKEN:?put a token in .env}

x-config: &config ./ckstream.toml:/etc/ckstream/ckstream.toml:ro
x-kernels: &kernels ${KERNELS:-../../demo/kernels}:/data/kernels:ro

services:
  nats1:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats1]
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, nats1:/data]
    ports: ["127.0.0.1:4222:4222"]
  nats2:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats2]
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, nats2:/data]
    ports: ["127.0.0.1:4223:4222"]
  nats3:
    <<: *broker
    command: [--config, /etc/nats/nats.conf, --name, nats3]
    volumes: [./nats.conf:/etc/nats/nats.conf:ro, nats3:/data]
    ports: ["127.0.0.1:4224:4222"]
  evaluator1:
    <<: *ckstream
    command: [run, /etc/ckstream/ckstream.toml, --role, evaluate]
    volumes: [*config, *kernels, evaluator1:/data/state]
    ports: ["127.0.0.1:9464:9464"]
  evaluator2:
    <<: *ckstream
    command: [run, /etc/ckstream/ckstream.toml, --role, evaluate]
    volumes: [*config, *kernels, evaluator2:/data/state]
    ports: ["127.0.0.1:9465:9464"]
  writer:
    <<: *ckstream
    command: [run, /etc/ckstream/ckstream.toml, --role, write]
    volumes: [*config, *kernels, writer:/data/state, archive:/data/archive]
    ports: ["127.0.0.1:9466:9464"]

volumes:
  nats1:
  nats2:
  nats3:
  evaluator1:
  evaluator2:
  writer:
  archive:
