groups:
  - name: cdcd
    rules:
      - alert: CdcdNodeDown
        expr: up{job=~"cdcd.*"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: CdcdNoLeader
        expr: max by (job) (cdcd_has_leader) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No node has a leader, so nothing can change."
      - alert: CdcdNotServing
        expr: cdcd_serving == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses hosts."
      - alert: CdcdServingStale
        expr: cdcd_serving == 1 and cdcd_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gives hosts pages that may be out of date."
      - alert: CdcdLeaderFlapping
        expr: max by (job) (increase(cdcd_leader_changes_total[15m])) > 6
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "Leaders change often. Check the disks, the links and election-timeout."
      - alert: CdcdFollowerBehind
        expr: cdcd_peer_lag_entries > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} is far behind the leader."
      - alert: CdcdDiskLow
        expr: cdcd_disk_low > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} refuses writes for lack of disk space."
      - alert: CdcdDiskStalled
        expr: cdcd_disk_stalled > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot write its log: its disk is full, failing or hung."
      - alert: CdcdDamageFound
        expr: >-
          increase(cdcd_damage_found_total[1h]) > 0
          or (cdcd_damage_found_total > 0 unless cdcd_damage_found_total offset 1h)
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} found damaged data. Check its disk and its log."
      - alert: CdcdNotHealed
        expr: cdcd_healing > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has lost its log, and does not vote."
      - alert: CdcdReplicasDiffer
        expr: cdcd_replicas_differing > 0
        labels: {severity: critical}
        annotations:
          summary: "The state of {{ $labels.instance }} differs from another node's."
      - alert: CdcdPeerRolledBack
        expr: increase(cdcd_peer_rollbacks_total[1h]) > 0
        labels: {severity: critical}
        annotations:
          summary: "A peer of {{ $labels.instance }} lost writes that it had confirmed."
      - alert: CdcdSlowCommits
        expr: histogram_quantile(0.99, rate(cdcd_commit_duration_seconds_bucket[5m])) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Writes through {{ $labels.instance }} are slow."
      - alert: CdcdDdcUnreachable
        expr: sum by (job) (cdcd_pull_ddcs{state="retrying"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A DDC cannot be pulled. See cdcctl ddc."
      - alert: CdcdRefusingConnections
        expr: sum by (job, instance) (rate(cdcd_nvme_connections_refused_total[5m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is at a limit on connections."
      - alert: CdcdControllerIdsLow
        expr: min by (job) (cdcd_controller_ids_unleased) < 4096
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "The cluster is close to 65,519 connections, beyond which hosts are refused."
      - alert: CdcdRegistryNearlyFull
        expr: max by (job) (cdcd_subsystem_entries / cdcd_subsystem_entries_limit) > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The registry is close to max_subsystem_entries."
      - alert: CdcdZonesNotEnforced
        expr: max by (job, state) (cdcd_agent_subsystems{state=~"pending|drifted|open"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Subsystems with an agent are {{ $labels.state }}. See cdcctl subsystems."
      - alert: CdcdAgentNeedsAttention
        expr: max by (job) (cdcd_agents_disconnected + cdcd_agents_waiting) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "An agent is away, or its revocation needs approval. See cdcctl agents."
      - alert: CdcdRegistrantWaits
        expr: max by (job) (cdcd_registrants_waiting) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Paths, zones or an agent wait for approval. See cdcctl registrants, then cdcctl registrants approve NQN."
      - alert: CdcdAuditRecordsDropped
        expr: max by (job) (delta(cdcd_audit_records_dropped_total[1h])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The audit log is full, and has a gap. See cdcctl doctor."
      - alert: CdcdEmergencyChange
        expr: max by (job) (delta(cdcd_emergency_changes_total[1h])) > 0
        labels: {severity: critical}
        annotations:
          summary: "An administrator went round require_review. See cdcctl audit --action review.bypass."
      - alert: CdcdCertificateExpires
        expr: cdcd_api_certificate_expiry_timestamp_seconds - time() < 30 * 86400
        labels: {severity: warning}
        annotations:
          summary: "The HTTPS certificate of {{ $labels.instance }} has less than 30 days left."
