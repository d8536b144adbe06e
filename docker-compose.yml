# A two-party testbed; docs/docker.md shows how to use it. Needs Compose 1.29 or later.

x-confined: &confined
  image: ${PPMCSA_IMAGE:-ppmcsa}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-keys: &keys
  <<: *confined
  entrypoint: [introduce]
  network_mode: none

x-daemon: &daemon
  <<: *confined
  restart: unless-stopped
  healthcheck:
    test: [CMD, ppmcsa, health]
    interval: 5s
    timeout: 10s
    start_period: 30s
  depends_on:
    agent-keys: {condition: service_completed_successfully}
    auctioneer-keys: {condition: service_completed_successfully}
    gateway-keys: {condition: service_completed_successfully}
    operator-keys: {condition: service_completed_successfully}

services:
  agent:
    <<: *daemon
    command: [agent]
    volumes: ["agent:/data"]
    networks: [parties]

  auctioneer:
    <<: *daemon
    command: [auctioneer]
    volumes: ["auctioneer:/data"]
    networks: [parties, office]

  gateway:
    <<: *daemon
    command: [gateway]
    volumes: ["gateway:/data"]
    networks: [office, public]
    ports:
      - 127.0.0.1:${PPMCSA_PORT:-7400}:7400
      # Plain HTTP, for a browser on this machine. Never publish it beyond loopback.
      - 127.0.0.1:${PPMCSA_PLAIN_PORT:-7480}:7480

  # Submits the sample market, prints its outcome and ends. `run` it for any operator's command.
  operator:
    <<: *confined
    command: [demo, --config, /data/config.toml]
    volumes: ["operator:/data"]
    networks: [office]
    depends_on:
      agent: {condition: service_healthy}
      auctioneer: {condition: service_healthy}
      gateway: {condition: service_healthy}

  # Each role makes its own keys. Only public cards cross, through the `cards` volume.
  agent-keys:
    <<: *keys
    build: # The one image of all the services.
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE: ${PPMCSA_BASE:-python:3.11-slim}
        BUILD_BASE: ${PPMCSA_BUILD_BASE:-}
    command: agent auctioneer --address agent:7402 --monitor 127.0.0.1:7410
    volumes: ["agent:/data", "cards:/cards"]

  auctioneer-keys:
    <<: *keys
    command: auctioneer "agent gateway operator" --address auctioneer:7401 --monitor 127.0.0.1:7410
    volumes: ["auctioneer:/data", "cards:/cards"]
    depends_on: [agent-keys]

  gateway-keys:
    <<: *keys
    command: >-
      gateway auctioneer --address gateway:7400 --monitor 127.0.0.1:7410
      --host localhost --host 127.0.0.1
    volumes: ["gateway:/data", "cards:/cards"]
    depends_on: [agent-keys]

  operator-keys:
    <<: *keys
    command: operator "agent auctioneer gateway"
    volumes: ["operator:/data", "cards:/cards"]
    depends_on: [agent-keys]

networks:
  parties: {internal: true}
  office: {internal: true}
  public: {}

volumes:
  agent: {}
  auctioneer: {}
  gateway: {}
  operator: {}
  cards: {}
