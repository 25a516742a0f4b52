# docs/operations.md says what to do about each of these.
# Give the targets of each cluster a label `cluster` of its own.
groups:
  - name: thermos-cluster
    rules:
      - alert: ThermosUnavailable
        expr: max by (cluster) (thermos_cluster_state{state="unavailable"}) == 1
        for: 30s
        labels:
          severity: critical
        annotations:
          summary: Some keys can be neither read nor written.
          runbook: docs/operations.md#thermosunavailable

      - alert: ThermosNoLeader
        expr: |
          group by (cluster) (last_over_time(thermos_build_info[1h]))
          unless max by (cluster) (thermos_master_leader) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No master leads, so nothing fails over.
          runbook: docs/operations.md#thermosnoleader

      - alert: ThermosUnprotected
        expr: |
          max by (cluster) (
            thermos_cluster_tolerated_failures == 0
            and ignoring (state) thermos_cluster_state{state=~"degraded|recovering"} == 1
            and thermos_cluster_parity_shards > 0
          )
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: One more failure can lose data.
          runbook: docs/operations.md#thermosunprotected

      - alert: ThermosDegraded
        expr: |
          min by (cluster) (
            thermos_cluster_tolerated_failures < thermos_cluster_parity_shards
            unless ignoring (state) thermos_cluster_state{state="forming"} == 1
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary:
            "The cluster has less protection than configured: it tolerates {{ $value }} more."
          runbook: docs/operations.md#thermosdegraded

      - alert: ThermosRecoveryStuck
        expr: |
          max by (cluster, work) (
            thermos_cluster_pending_roles{work=~"decoding|filling"} > 0
            and thermos_cluster_pending_roles >= thermos_cluster_pending_roles offset 2m
            and thermos_cluster_pending_bytes >= thermos_cluster_pending_bytes offset 2m
          )
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The {{ $labels.work }} of {{ $value }} roles makes no progress.
          runbook: docs/operations.md#thermosrecoverystuck

      - alert: ThermosNotFormed
        expr: max by (cluster) (thermos_cluster_state{state="forming"}) == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The master waits for servers, and has no map to serve.
          runbook: docs/operations.md#thermosnotformed

      - alert: ThermosMapNotStored
        expr: thermos_master_map_stored == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary:
            The master at {{ $labels.instance }} cannot store the map, so nothing fails over.
          runbook: docs/operations.md#thermosmapnotstored

      - alert: ThermosEtcdUnreachable
        expr: thermos_master_etcd_reachable == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The master at {{ $labels.instance }} is out of touch with etcd.
          runbook: docs/operations.md#thermosetcdunreachable

      - alert: ThermosMachineAtRisk
        expr: |
          max by (cluster) (
            thermos_cluster_machine_loss_survived == 0 and thermos_cluster_tolerated_failures > 0
          )
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: Servers share a machine whose loss would lose data.
          runbook: docs/operations.md#thermosmachineatrisk

      - alert: ThermosZoneAtRisk
        expr: |
          max by (cluster) (thermos_cluster_zones > 1 and thermos_cluster_zone_loss_survived == 0)
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: The loss of one of the {{ $value }} zones would lose data.
          runbook: docs/operations.md#thermoszoneatrisk

  - name: thermos-servers
    rules:
      - alert: ThermosProcessDown
        expr: up == 0 and on (job, instance) last_over_time(thermos_build_info[1h])
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not answer scrapes."
          runbook: docs/operations.md#thermosprocessdown

      - alert: ThermosRestarting
        expr: |
          changes(process_start_time_seconds[30m]) >= 3
          and on (job, instance) last_over_time(thermos_build_info[30m])
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in half an hour."
          runbook: docs/operations.md#thermosrestarting

      - alert: ThermosWritesRefused
        expr: sum without (reason) (rate(thermos_errors_total{reason="out_of_memory"}[1m])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary:
            "{{ $labels.instance }} refuses writes for lack of memory, its own or a backup's."
          runbook: docs/operations.md#thermoswritesrefused

      - alert: ThermosDiskFailing
        expr: thermos_disk_failing == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write its {{ $labels.kind }} files."
          runbook: docs/operations.md#thermosdiskfailing

      - alert: ThermosMemoryLow
        expr: |
          thermos_memory_room_bytes / thermos_memory_limit_bytes < 0.1
          unless increase(thermos_evicted_keys_total[1h]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary:
            "{{ $labels.instance }} has room for {{ $value | humanizePercentage }} of its --max_memory."
          runbook: docs/operations.md#thermosmemorylow

      - alert: ThermosErrors
        expr: |
          sum by (cluster) (rate(thermos_errors_total[2m]))
          / sum by (cluster) (rate(thermos_operations_total[2m])) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the operations fail."
          runbook: docs/operations.md#thermoserrors

      - alert: ThermosSlow
        expr: histogram_quantile(0.99, rate(thermos_batch_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} takes over 100 ms for more than 1% of its batches."
          runbook: docs/operations.md#thermosslow

      - alert: ThermosReplicationLag
        expr: |
          thermos_replication_lag_bytes > 8 * 1024 * 1024 or thermos_replication_stalled_backups > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The backups of {{ $labels.instance }} do not keep up.
          runbook: docs/operations.md#thermosreplicationlag

      - alert: ThermosTransactionStuck
        expr: thermos_oldest_intent_age_seconds > 30
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: A transaction that cannot finish holds keys on {{ $labels.instance }}.
          runbook: docs/operations.md#thermostransactionstuck
