# For `promtool test rules`. A series has a value each minute, and each check lists all that fire.
rule_files:
  - ../../../deploy/monitoring/alerts.yml

tests:
  - name: data that is not served, but not the moment of a failover
    interval: 1m
    input_series:
      - {series: 'thermos_cluster_state{cluster="down", state="unavailable"}', values: 1x9}
      - {series: 'thermos_cluster_state{cluster="blip", state="unavailable"}', values: 0 0 1 0x6}
    promql_expr_test:
      - expr: &firing group without (alertstate, severity) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="ThermosUnavailable", cluster="down"}', value: 1}

  - name: no leader, whether masters stand by or all has gone
    interval: 1m
    input_series:
      - {series: 'thermos_build_info{cluster="led"}', values: 1x9}
      - {series: 'thermos_master_leader{cluster="led", instance="m1"}', values: 0x9}
      - {series: 'thermos_master_leader{cluster="led", instance="m2"}', values: 1x9}
      - {series: 'thermos_build_info{cluster="idle"}', values: 1x9}
      - {series: 'thermos_master_leader{cluster="idle"}', values: 1 0x8}
      - {series: 'thermos_build_info{cluster="gone"}', values: 1 stale}
      - {series: 'thermos_master_leader{cluster="gone"}', values: 1 stale}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="ThermosNoLeader", cluster="gone"}', value: 1}
          - {labels: '{alertname="ThermosNoLeader", cluster="idle"}', value: 1}

  - name: less protection than configured, which excludes a new cluster and one without backups
    interval: 1m
    input_series:
      - {series: 'thermos_cluster_tolerated_failures{cluster="one"}', values: 1x12}
      - {series: 'thermos_cluster_parity_shards{cluster="one"}', values: 2x12}
      - {series: 'thermos_cluster_state{cluster="one", state="degraded"}', values: 1x12}
      - {series: 'thermos_cluster_tolerated_failures{cluster="none"}', values: 0x12}
      - {series: 'thermos_cluster_parity_shards{cluster="none"}', values: 2x12}
      - {series: 'thermos_cluster_state{cluster="none", state="degraded"}', values: 1x12}
      - {series: 'thermos_cluster_state{cluster="none", state="recovering"}', values: 0x12}
      - {series: 'thermos_cluster_tolerated_failures{cluster="new"}', values: 0x12}
      - {series: 'thermos_cluster_parity_shards{cluster="new"}', values: 2x12}
      - {series: 'thermos_cluster_state{cluster="new", state="forming"}', values: 1x12}
      - {series: 'thermos_cluster_state{cluster="new", state="degraded"}', values: 0x12}
      - {series: 'thermos_cluster_tolerated_failures{cluster="bare"}', values: 0x12}
      - {series: 'thermos_cluster_parity_shards{cluster="bare"}', values: 0x12}
      - {series: 'thermos_cluster_state{cluster="bare", state="healthy"}', values: 1x12}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="ThermosUnprotected", cluster="none"}', value: 1}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="ThermosUnprotected", cluster="none"}', value: 1}
          - {labels: '{alertname="ThermosDegraded", cluster="none"}', value: 1}
          - {labels: '{alertname="ThermosDegraded", cluster="one"}', value: 1}
          - {labels: '{alertname="ThermosNotFormed", cluster="new"}', value: 1}

  - name: a fill that stands still, but not a slow one or moves that wait
    interval: 1m
    input_series:
      - {series: 'thermos_cluster_pending_roles{cluster="stuck", work="filling"}', values: 4x15}
      - {series: 'thermos_cluster_pending_bytes{cluster="stuck", work="filling"}', values: 900x15}
      - {series: 'thermos_cluster_pending_roles{cluster="large", work="filling"}', values: 4x15}
      - series: thermos_cluster_pending_bytes{cluster="large", work="filling"}
        values: 900-1x15
      - {series: 'thermos_cluster_pending_roles{cluster="many", work="filling"}', values: 40-1x15}
      - {series: 'thermos_cluster_pending_bytes{cluster="many", work="filling"}', values: 900x15}
      - {series: 'thermos_cluster_pending_roles{cluster="paused", work="moving"}', values: 4x15}
      - {series: 'thermos_cluster_pending_bytes{cluster="paused", work="moving"}', values: 0x15}
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 14m
        exp_samples:
          - {labels: '{alertname="ThermosRecoveryStuck", cluster="stuck", work="filling"}', value: 1}

  - name: a master's state
    interval: 1m
    input_series:
      - {series: 'thermos_master_map_stored{job="any", instance="m1"}', values: 1 1 0x5}
      - {series: 'thermos_master_etcd_reachable{job="any", instance="m2"}', values: 1 0 1 0x5}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="ThermosMapNotStored", job="any", instance="m1"}', value: 1}
          - {labels: '{alertname="ThermosEtcdUnreachable", job="any", instance="m2"}', value: 1}

  - name: zones, if there are several
    interval: 1m
    input_series:
      - {series: 'thermos_cluster_zones{cluster="one"}', values: 1x31}
      - {series: 'thermos_cluster_zones{cluster="two"}', values: 2x31}
      - {series: 'thermos_cluster_zones{cluster="three"}', values: 3x31}
      - {series: 'thermos_cluster_zone_loss_survived{cluster="one"}', values: 0x31}
      - {series: 'thermos_cluster_zone_loss_survived{cluster="two"}', values: 0x31}
      - {series: 'thermos_cluster_zone_loss_survived{cluster="three"}', values: 1x31}
    promql_expr_test:
      - expr: *firing
        eval_time: 29m
        exp_samples: []
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="ThermosZoneAtRisk", cluster="two"}', value: 1}

  - name: machines, unless no server may fail either
    interval: 1m
    input_series:
      - {series: 'thermos_cluster_machine_loss_survived{cluster="shared"}', values: 0x31}
      - {series: 'thermos_cluster_machine_loss_survived{cluster="spread"}', values: 1x31}
      - {series: 'thermos_cluster_machine_loss_survived{cluster="mended"}', values: 0x20 1x10}
      - {series: 'thermos_cluster_machine_loss_survived{cluster="no-parity"}', values: 0x31}
      - {series: 'thermos_cluster_tolerated_failures{cluster="shared"}', values: 2x31}
      - {series: 'thermos_cluster_tolerated_failures{cluster="spread"}', values: 2x31}
      - {series: 'thermos_cluster_tolerated_failures{cluster="mended"}', values: 2x31}
      - {series: 'thermos_cluster_tolerated_failures{cluster="no-parity"}', values: 0x31}
    promql_expr_test:
      - expr: *firing
        eval_time: 29m
        exp_samples: []
      - expr: *firing
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="ThermosMachineAtRisk", cluster="shared"}', value: 1}

  - name: processes that are down or restart, but only those of Thermos
    interval: 1m
    input_series:
      - {series: 'thermos_master_leader', values: 1x9}
      - {series: 'up{job="any", instance="s1"}', values: 1 0x8}
      - {series: 'thermos_build_info{job="any", instance="s1"}', values: 1 stale}
      - {series: 'up{job="any", instance="other"}', values: 0x9}
      - {series: 'thermos_build_info{job="any", instance="s2"}', values: 1x9}
      - {series: 'process_start_time_seconds{job="any", instance="s2"}', values: 1 1 2 3 4x5}
      - {series: 'thermos_build_info{job="any", instance="s3"}', values: 1x9}
      - {series: 'process_start_time_seconds{job="any", instance="s3"}', values: 1 2x8}
      - {series: 'process_start_time_seconds{job="any", instance="other"}', values: 1+1x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples: []
      - expr: *firing
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="ThermosProcessDown", job="any", instance="s1"}', value: 1}
          - {labels: '{alertname="ThermosRestarting", job="any", instance="s2"}', value: 1}

  - name: memory, but not that of a cache that evicts
    interval: 1m
    input_series:
      - {series: 'thermos_memory_room_bytes{job="any", instance="full"}', values: 5x12}
      - {series: 'thermos_memory_room_bytes{job="any", instance="cache"}', values: 5x12}
      - {series: 'thermos_memory_room_bytes{job="any", instance="roomy"}', values: 50x12}
      - {series: 'thermos_memory_limit_bytes{job="any", instance="full"}', values: 100x12}
      - {series: 'thermos_memory_limit_bytes{job="any", instance="cache"}', values: 100x12}
      - {series: 'thermos_memory_limit_bytes{job="any", instance="roomy"}', values: 100x12}
      - {series: 'thermos_evicted_keys_total{job="any", instance="full"}', values: 0x12}
      - {series: 'thermos_evicted_keys_total{job="any", instance="cache"}', values: 0+9x12}
      - series: thermos_errors_total{job="any", instance="full", reason="out_of_memory"}
        values: 0+9x12
      - series: thermos_errors_total{job="any", instance="cache", reason="out_of_memory"}
        values: 0 9x11
      - series: thermos_errors_total{job="any", instance="roomy", reason="try_again"}
        values: 0+9x12
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 4m
        exp_samples:
          - {labels: '{alertname="ThermosWritesRefused", job="any", instance="full"}', value: 1}
      - expr: *firing
        eval_time: 11m
        exp_samples:
          - {labels: '{alertname="ThermosWritesRefused", job="any", instance="full"}', value: 1}
          - {labels: '{alertname="ThermosMemoryLow", job="any", instance="full"}', value: 1}

  - name: a disk that fails, but not for a moment
    interval: 1m
    input_series:
      - {series: 'thermos_disk_failing{instance="s1", kind="log"}', values: 0 1x3}
      - {series: 'thermos_disk_failing{instance="s2", kind="log"}', values: 0 0 1 0}
    promql_expr_test:
      - expr: *firing
        eval_time: 2m
        exp_samples:
          - {labels: '{alertname="ThermosDiskFailing", instance="s1", kind="log"}', value: 1}

  - name: errors that last, but not those of one failover
    interval: 1m
    input_series:
      - {series: 'thermos_operations_total{cluster="bad"}', values: 0+1000x9}
      - {series: 'thermos_operations_total{cluster="good"}', values: 0+1000x9}
      - {series: 'thermos_operations_total{cluster="blip"}', values: 0+1000x9}
      - {series: 'thermos_errors_total{cluster="bad"}', values: 0+20x9}
      - {series: 'thermos_errors_total{cluster="good"}', values: 0+5x9}
      - {series: 'thermos_errors_total{cluster="blip"}', values: 0 500x8}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 7m
        exp_samples:
          - {labels: '{alertname="ThermosErrors", cluster="bad"}', value: 1}

  - name: latency
    interval: 1m
    input_series:
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="slow", le="0.1"}
        values: 0+950x12
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="slow", le="1"}
        values: 0+1000x12
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="slow", le="+Inf"}
        values: 0+1000x12
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="fast", le="0.1"}
        values: 0+995x12
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="fast", le="1"}
        values: 0+1000x12
      - series: thermos_batch_duration_seconds_bucket{job="any", instance="fast", le="+Inf"}
        values: 0+1000x12
    promql_expr_test:
      - expr: *firing
        eval_time: 9m
        exp_samples: []
      - expr: *firing
        eval_time: 12m
        exp_samples:
          - {labels: '{alertname="ThermosSlow", job="any", instance="slow"}', value: 1}

  - name: backups that lag or stall
    interval: 1m
    input_series:
      - {series: 'thermos_replication_lag_bytes{job="any", instance="s1"}', values: 9000000x6}
      - {series: 'thermos_replication_lag_bytes{job="any", instance="s2"}', values: 1000000x6}
      - {series: 'thermos_replication_stalled_backups{job="any", instance="s2"}', values: 0x6}
      - {series: 'thermos_replication_stalled_backups{job="any", instance="s3"}', values: 1x6}
    promql_expr_test:
      - expr: *firing
        eval_time: 4m
        exp_samples: []
      - expr: *firing
        eval_time: 6m
        exp_samples:
          - {labels: '{alertname="ThermosReplicationLag", job="any", instance="s1"}', value: 1}
          - {labels: '{alertname="ThermosReplicationLag", job="any", instance="s3"}', value: 1}

  - name: an intent that stays, but not one that waits for a failover
    interval: 1m
    input_series:
      - {series: 'thermos_oldest_intent_age_seconds{instance="s1"}', values: 0+60x4}
      - {series: 'thermos_oldest_intent_age_seconds{instance="s2"}', values: 0 3 3 40 0}
    promql_expr_test:
      - expr: *firing
        eval_time: 1m
        exp_samples: []
      - expr: *firing
        eval_time: 3m
        exp_samples:
          - {labels: '{alertname="ThermosTransactionStuck", instance="s1"}', value: 1}
