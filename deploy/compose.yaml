# timed, Prometheus and Grafana. From the repository's root:
#
#   docker compose -f deploy/compose.yaml up -d
#
# Time is served on UDP port 123. The rest is for this host alone: Grafana on
# port 3000, Prometheus on 9090 and the status page on 9124.
name: timed

services:
  timed:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    restart: unless-stopped
    # The virtual clock needs no privilege, and leaves the host's clock alone.
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ports:
      - "123:12300/udp"
      - "127.0.0.1:9124:9124"
    volumes:
      - ./package/container.toml:/etc/timed/timed.toml:ro
      - timed-state:/var/lib/timed
      - timed-run:/run/timed

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - "127.0.0.1:9090:9090"
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus-data:/prometheus

  grafana:
    image: grafana/grafana:12.1.1
    restart: unless-stopped
    depends_on: [prometheus]
    environment:
      # Looking needs no login. To edit, sign in as admin, password admin, and change that.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/timed.json
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/timed.json:/etc/grafana/dashboards/timed.json:ro
      - grafana-data:/var/lib/grafana

volumes:
  timed-state:
  timed-run:
  prometheus-data:
  grafana-data:
