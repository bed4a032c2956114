# One job for each cluster: the rules and the dashboard group by job, and expect it to start with cdcd.
rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cdcd
    scrape_interval: 15s
    scheme: https
    tls_config:
      # Your CA, or the api.crt of all nodes in one file.
      ca_file: cdcd.crt
    # If the nodes have metrics-need-token:
    # authorization:
    #   credentials_file: cdcd.token
    static_configs:
      - targets: ["192.0.2.1:8010", "192.0.2.2:8010", "192.0.2.3:8010"]
