# For "promtool test rules". Each fault begins after ten quiet minutes.
rule_files:
  - alerts.yml

tests:
  - interval: 1m
    input_series:
      - series: 'up{job="cdcd",instance="a"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: CdcdNodeDown, eval_time: 10m}
      - alertname: CdcdNodeDown
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "a does not answer."}
  - interval: 1m
    input_series:
      - series: 'cdcd_has_leader{job="cdcd",instance="a"}'
        values: 0x40
      - series: 'cdcd_has_leader{job="cdcd",instance="b"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: CdcdNoLeader, eval_time: 10m}
      - alertname: CdcdNoLeader
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: critical}
            exp_annotations: {summary: "No node has a leader, so nothing can change."}
  - interval: 1m
    input_series:
      - series: 'cdcd_serving{job="cdcd",instance="a"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: CdcdNotServing, eval_time: 10m}
      - alertname: CdcdNotServing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "a refuses hosts."}
  - interval: 1m
    input_series:
      - series: 'cdcd_serving{job="cdcd",instance="a"}'
        values: 1x40
      - series: 'cdcd_ready{job="cdcd",instance="a"}'
        values: 1x10 0x30
    alert_rule_test:
      - {alertname: CdcdServingStale, eval_time: 10m}
      - alertname: CdcdServingStale
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "a gives hosts pages that may be out of date."}
  - interval: 1m
    input_series:
      - series: 'cdcd_leader_changes_total{job="cdcd",instance="a"}'
        values: 1x10 2+1x30
    alert_rule_test:
      - {alertname: CdcdLeaderFlapping, eval_time: 10m}
      - alertname: CdcdLeaderFlapping
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "Leaders change often. Check the disks, the links and election-timeout."}
  - interval: 1m
    input_series:
      - series: 'cdcd_peer_lag_entries{job="cdcd",instance="a",peer="n2"}'
        values: 3x10 5000x30
    alert_rule_test:
      - {alertname: CdcdFollowerBehind, eval_time: 10m}
      - alertname: CdcdFollowerBehind
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, peer: n2, severity: warning}
            exp_annotations: {summary: "n2 is far behind the leader."}
  - interval: 1m
    input_series:
      - series: 'cdcd_disk_low{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdDiskLow, eval_time: 10m}
      - alertname: CdcdDiskLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "a refuses writes for lack of disk space."}
  - interval: 1m
    input_series:
      - series: 'cdcd_commit_duration_seconds_bucket{job="cdcd",instance="a",le="0.1"}'
        values: 0+9x10 90x30
      - series: 'cdcd_commit_duration_seconds_bucket{job="cdcd",instance="a",le="1"}'
        values: 0+9x40
      - series: 'cdcd_commit_duration_seconds_bucket{job="cdcd",instance="a",le="+Inf"}'
        values: 0+9x40
    alert_rule_test:
      - {alertname: CdcdSlowCommits, eval_time: 10m}
      - alertname: CdcdSlowCommits
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "Writes through a are slow."}
  - interval: 1m
    input_series:
      - series: 'cdcd_pull_ddcs{job="cdcd",instance="a",state="retrying"}'
        values: 0x10 1x30
      - series: 'cdcd_pull_ddcs{job="cdcd",instance="a",state="connected"}'
        values: 4x40
    alert_rule_test:
      - {alertname: CdcdDdcUnreachable, eval_time: 10m}
      - alertname: CdcdDdcUnreachable
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "A DDC cannot be pulled. See cdcctl ddc."}
  - interval: 1m
    input_series:
      - series: 'cdcd_nvme_connections_refused_total{job="cdcd",instance="a"}'
        values: 0x10 1+1x30
    alert_rule_test:
      - {alertname: CdcdRefusingConnections, eval_time: 10m}
      - alertname: CdcdRefusingConnections
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "a is at a limit on connections."}
  - interval: 1m
    input_series:
      - series: 'cdcd_subsystem_entries{job="cdcd",instance="a"}'
        values: 90x10 91x30
      - series: 'cdcd_subsystem_entries_limit{job="cdcd",instance="a"}'
        values: 100x40
    alert_rule_test:
      - {alertname: CdcdRegistryNearlyFull, eval_time: 10m}
      - alertname: CdcdRegistryNearlyFull
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "The registry is close to max_subsystem_entries."}
  - interval: 1m
    input_series:
      - series: 'cdcd_disk_stalled{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdDiskStalled, eval_time: 10m}
      - alertname: CdcdDiskStalled
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "a cannot write its log: its disk is full, failing or hung."}
  - interval: 1m
    input_series:
      - series: 'cdcd_damage_found_total{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdDamageFound, eval_time: 10m}
      - alertname: CdcdDamageFound
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "a found damaged data. Check its disk and its log."}
  - interval: 1m
    input_series:
      - series: 'cdcd_healing{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdNotHealed, eval_time: 10m}
      - alertname: CdcdNotHealed
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "a has lost its log, and does not vote."}
  - interval: 1m
    input_series:
      - series: 'cdcd_replicas_differing{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdReplicasDiffer, eval_time: 10m}
      - alertname: CdcdReplicasDiffer
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "The state of a differs from another node's."}
  - interval: 1m
    input_series:
      - series: 'cdcd_peer_rollbacks_total{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdPeerRolledBack, eval_time: 10m}
      - alertname: CdcdPeerRolledBack
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: critical}
            exp_annotations: {summary: "A peer of a lost writes that it had confirmed."}
  - interval: 1m
    input_series:
      - series: 'cdcd_agent_subsystems{job="cdcd",instance="a",state="open"}'
        values: 0x10 1x30
      - series: 'cdcd_agents_disconnected{job="cdcd",instance="a"}'
        values: 0x40
      - series: 'cdcd_agents_waiting{job="cdcd",instance="a"}'
        values: 0x10 1x30
      - series: 'cdcd_registrants_waiting{job="cdcd",instance="a"}'
        values: 0x10 1x30
    alert_rule_test:
      - {alertname: CdcdRegistrantWaits, eval_time: 10m}
      - alertname: CdcdRegistrantWaits
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations:
              summary: "Paths, zones or an agent wait for approval. See cdcctl registrants, then cdcctl registrants approve NQN."
      - {alertname: CdcdZonesNotEnforced, eval_time: 10m}
      - {alertname: CdcdAgentNeedsAttention, eval_time: 10m}
      - alertname: CdcdZonesNotEnforced
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, state: open, severity: warning}
            exp_annotations: {summary: "Subsystems with an agent are open. See cdcctl subsystems."}
      - alertname: CdcdAgentNeedsAttention
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "An agent is away, or its revocation needs approval. See cdcctl agents."}
  - interval: 1m
    input_series:
      - series: 'cdcd_controller_ids_unleased{job="cdcd",instance="a"}'
        values: 4096x10 4095x30
    alert_rule_test:
      - {alertname: CdcdControllerIdsLow, eval_time: 10m}
      - alertname: CdcdControllerIdsLow
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "The cluster is close to 65,519 connections, beyond which hosts are refused."}
  - interval: 1m
    input_series:
      - series: 'cdcd_audit_records_dropped_total{job="cdcd",instance="a"}'
        values: 0x70 5x80
    alert_rule_test:
      - {alertname: CdcdAuditRecordsDropped, eval_time: 65m}
      - alertname: CdcdAuditRecordsDropped
        eval_time: 75m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: warning}
            exp_annotations: {summary: "The audit log is full, and has a gap. See cdcctl doctor."}
      - {alertname: CdcdAuditRecordsDropped, eval_time: 140m}
  - interval: 1m
    input_series:
      - series: 'cdcd_emergency_changes_total{job="cdcd",instance="a"}'
        values: 0x10 1x10
      - series: 'cdcd_api_certificate_expiry_timestamp_seconds{job="cdcd",instance="a"}'
        values: 2592600x20
    alert_rule_test:
      - {alertname: CdcdEmergencyChange, eval_time: 5m}
      - {alertname: CdcdCertificateExpires, eval_time: 5m}
      - alertname: CdcdEmergencyChange
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: cdcd, severity: critical}
            exp_annotations: {summary: "An administrator went round require_review. See cdcctl audit --action review.bypass."}
      - alertname: CdcdCertificateExpires
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: cdcd, instance: a, severity: warning}
            exp_annotations: {summary: "The HTTPS certificate of a has less than 30 days left."}
