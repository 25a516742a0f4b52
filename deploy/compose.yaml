# A master and five cacheservers, to try Thermos on one machine:
#   docker compose -f deploy/compose.yaml up --build --wait
# The data outlives `down`, and goes with `down --volumes`.
# There are no tokens and no TLS, so only the master's ports are published, and on loopback.
x-server: &server
  image: thermos:0.1.0
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-cacheserver: &cacheserver
  <<: *server
  depends_on: [master]
  pull_policy: never  # The master's build makes the image.
  command:
    - thermos-cacheserver
    - --listen=0.0.0.0:7410  # And 7413, for the other cacheservers.
    - --resp_listen=0.0.0.0:7411
    - --http_listen=0.0.0.0:7412
    - --allow_unauthenticated
    - --master=master:7400
    - --data_dir=/var/lib/thermos/cacheserver
    - --max_memory=512mb
    - --threads=1  # They share the machine.
  mem_limit: 640m
  stop_grace_period: 30s  # More than --shutdown_timeout.

services:
  master:
    <<: *server
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command:
      - thermos-master
      - --listen=0.0.0.0:7400
      - --resp_listen=0.0.0.0:7401
      - --http_listen=0.0.0.0:7402
      - --allow_unauthenticated
      - --data_dir=/var/lib/thermos/master
    ports:
      - 127.0.0.1:7400:7400
      - 127.0.0.1:7401:7401
      - 127.0.0.1:7402:7402
    volumes:
      - master:/var/lib/thermos
    tmpfs: [/var/tmp]  # For `kvctl import -`.
    healthcheck:
      test: [CMD, kvctl, status, --wait=healthy]
      interval: 5s
      timeout: 30s
  s1:
    <<: *cacheserver
    environment: {THERMOS_NAME: s1, THERMOS_ADVERTISE_HOST: s1}
    volumes: ["s1:/var/lib/thermos"]
  s2:
    <<: *cacheserver
    environment: {THERMOS_NAME: s2, THERMOS_ADVERTISE_HOST: s2}
    volumes: ["s2:/var/lib/thermos"]
  s3:
    <<: *cacheserver
    environment: {THERMOS_NAME: s3, THERMOS_ADVERTISE_HOST: s3}
    volumes: ["s3:/var/lib/thermos"]
  s4:
    <<: *cacheserver
    environment: {THERMOS_NAME: s4, THERMOS_ADVERTISE_HOST: s4}
    volumes: ["s4:/var/lib/thermos"]
  s5:
    <<: *cacheserver
    environment: {THERMOS_NAME: s5, THERMOS_ADVERTISE_HOST: s5}
    volumes: ["s5:/var/lib/thermos"]

volumes:
  master:
  s1:
  s2:
  s3:
  s4:
  s5:
