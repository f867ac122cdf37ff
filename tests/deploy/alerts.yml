# For `promtool test rules`. "0+10x5" is 0, 10, ... 50, one sample every 30 seconds.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 30s

tests:
  - name: a role is down when it is gone or not ready, and not while one replica is left
    interval: 30s
    input_series:
      - {series: 'nearflow_role_info{instance="a", role="source"}', values: 1x20}
      - {series: 'nearflow_role_info{instance="a", role="scoreacct"}', values: 1x20}
      - {series: 'nearflow_role_info{instance="a", role="subgraph"}', values: 1x20}
      - {series: 'nearflow_ready{instance="a"}', values: 1x20}
      - {series: 'nearflow_role_info{instance="b", role="subgraph"}', values: 1x20}
      - {series: 'nearflow_role_info{instance="b", role="split"}', values: 1x20}
      - {series: 'nearflow_ready{instance="b"}', values: 0 0 1x8 0x9}
      - {series: 'nearflow_role_info{instance="c", role="jobs"}', values: 1x10 stale}
      - {series: 'nearflow_ready{instance="c"}', values: 1x10 stale}
    alert_rule_test:
      - {alertname: NearflowRoleDown, eval_time: 30s}
      - {alertname: NearflowRoleDown, eval_time: 5m}
      - alertname: NearflowRoleDown
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: critical, role: split}
            exp_annotations:
              summary: No split process is ready.
              runbook_url: docs/monitoring.md#role-down
          - exp_labels: {severity: critical, role: jobs}
            exp_annotations:
              summary: No jobs process is ready.
              runbook_url: docs/monitoring.md#role-down

  - name: an address that is scraped under two services counts once
    interval: 30s
    input_series:
      - {series: 'nearflow_role_info{instance="a", service="jobs", role="split"}', values: 1x9}
      - {series: 'nearflow_role_info{instance="a", service="split", role="split"}', values: 1x9}
      - {series: 'nearflow_ready{instance="a", service="jobs"}', values: 1x9}
      - {series: 'nearflow_ready{instance="a", service="split"}', values: 1x9}
    alert_rule_test: []
    promql_expr_test:
      - expr: role:nearflow_ready:sum > 0
        eval_time: 2m
        exp_samples: [{labels: 'role:nearflow_ready:sum{role="split"}', value: 1}]

  - name: server errors that last fire, and a burst, the callers' errors or probes do not
    interval: 1m
    input_series:
      - {series: 'nearflow_http_requests_total{route="/v1/top", status="200"}', values: 0+60x30}
      - {series: 'nearflow_http_requests_total{route="/v1/top", status="400"}', values: 0+30x30}
      - {series: 'nearflow_http_requests_total{route="/readyz", status="503"}', values: 0+60x30}
      - series: nearflow_http_requests_total{route="/v1/top", status="503"}
        values: 0 0 50x13 60+10x14
    alert_rule_test:
      - {alertname: NearflowRequestsFailing, eval_time: 3m}
      - {alertname: NearflowRequestsFailing, eval_time: 14m}
      - alertname: NearflowRequestsFailing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: 10% of requests get a server error.
              runbook_url: docs/monitoring.md#requests-failing

  - name: one 507 fires for five minutes, and other errors do not
    interval: 1m
    input_series:
      - {series: 'nearflow_http_requests_total{instance="a", status="507"}', values: 0x5 1x14}
      - {series: 'nearflow_http_requests_total{instance="b", status="503"}', values: 0+9x20}
    alert_rule_test:
      - {alertname: NearflowDiskFailing, eval_time: 5m}
      - alertname: NearflowDiskFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a has refused a request because of its disk.
              runbook_url: docs/monitoring.md#disk-failing
      - {alertname: NearflowDiskFailing, eval_time: 15m}

  - name: memory that stays nearly full fires, and its refusals are not blamed on the disk
    interval: 1m
    input_series:
      - {series: 'nearflow_memory_used_ratio{instance="a"}', values: 0.5 0.95 0.5x3 1x9}
      - {series: 'nearflow_http_requests_total{instance="a", status="507"}', values: 0x6 1+1x8}
    alert_rule_test:
      - {alertname: NearflowMemoryFilling, eval_time: 4m}
      - alertname: NearflowMemoryFilling
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a}
            exp_annotations:
              summary: a is at 100% of the memory at which it refuses writes.
              runbook_url: docs/monitoring.md#memory-filling
      - {alertname: NearflowDiskFailing, eval_time: 10m}

  - name: a mode whose queries stay slow fires, and a rare slow query or none at all does not
    interval: 1m
    input_series:
      - {series: 'nearflow_query_duration_seconds_bucket{mode="exact", le="5"}', values: 0x5 90+90x9}
      - {series: 'nearflow_query_duration_seconds_bucket{mode="exact", le="10"}', values: 0x5 100+100x9}
      - {series: 'nearflow_query_duration_seconds_bucket{mode="exact", le="+Inf"}', values: 0x5 100+100x9}
      - {series: 'nearflow_query_duration_seconds_bucket{mode="fast", le="5"}', values: 0+999x15}
      - {series: 'nearflow_query_duration_seconds_bucket{mode="fast", le="10"}', values: 0+1000x15}
      - {series: 'nearflow_query_duration_seconds_bucket{mode="fast", le="+Inf"}', values: 0+1000x15}
    alert_rule_test:
      - {alertname: NearflowQueriesSlow, eval_time: 8m}
      - alertname: NearflowQueriesSlow
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning, mode: exact}
            exp_annotations:
              summary: Over 1% of exact queries take more than five seconds.
              runbook_url: docs/monitoring.md#queries-slow

  - name: a process is stuck when it stays unready for any cause but starting or draining
    interval: 30s
    input_series:
      - {series: 'nearflow_unready{instance="a", cause="broker"}', values: 0 1 0 0 1x6}
      - {series: 'nearflow_unready{instance="b", cause="starting"}', values: 1x10}
      - {series: 'nearflow_unready{instance="c", cause="draining"}', values: 1x10}
    alert_rule_test:
      - {alertname: NearflowProcessStuck, eval_time: 90s}
      - alertname: NearflowProcessStuck
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, cause: broker}
            exp_annotations:
              summary: 'a is running but not ready: broker.'
              runbook_url: docs/monitoring.md#process-stuck

  - name: edges are lost when most are dropped or any is deleted unread, and not when a few are late
    interval: 1m
    input_series:
      - {series: nearflow_edges_applied_total, values: 0+100x60}
      - {series: nearflow_edges_dropped_total, values: 0+5x10 150+100x9 1050x39}
      - {series: nearflow_source_messages_lost_total, values: 0x50 3x9}
    alert_rule_test:
      - {alertname: NearflowEdgesLost, eval_time: 10m}
      - alertname: NearflowEdgesLost
        eval_time: 20m
        exp_alerts: &lost
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Edges are being dropped for their age, or were deleted before they were read.
              runbook_url: docs/monitoring.md#edges-lost
      - {alertname: NearflowEdgesLost, eval_time: 45m}
      - {alertname: NearflowEdgesLost, eval_time: 55m, exp_alerts: *lost}

  - name: one worker that stops with a backlog is a stall, and busy or idle ones are not
    interval: 30s
    input_series:
      - {series: 'nearflow_lag_messages{instance="stops", stage="subgraph"}', values: 50x20}
      - {series: 'nearflow_lag_messages{instance="busy", stage="subgraph"}', values: 50x20}
      - {series: 'nearflow_lag_messages{instance="idle", stage="split"}', values: 8x20}
      - series: nearflow_write_to_visible_seconds_count{instance="stops", stage="subgraph"}
        values: 0+10x10 100x9
      - series: nearflow_write_to_visible_seconds_count{instance="busy", stage="subgraph"}
        values: 0+10x20
      - series: nearflow_write_to_visible_seconds_count{instance="idle", stage="split"}
        values: 7x20
      - {series: nearflow_edges_received_total, values: 7x20}
      - {series: nearflow_position, values: 7x20}
    alert_rule_test:
      - {alertname: NearflowStreamStalled, eval_time: 5m}
      - alertname: NearflowStreamStalled
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, stage: subgraph}
            exp_annotations:
              summary: Writes are waiting, and none gets through subgraph.
              runbook_url: docs/monitoring.md#stream-stalled

  - name: edges that go in and never show are a stall, though nobody reports lag
    interval: 30s
    input_series:
      - {series: nearflow_edges_received_total, values: 0+100x20}
      - {series: nearflow_position, values: 0+10x10 100x9}
    alert_rule_test:
      - {alertname: NearflowStreamStalled, eval_time: 5m}
      - alertname: NearflowStreamStalled
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, stage: scoreacct}
            exp_annotations:
              summary: Writes are waiting, and none gets through scoreacct.
              runbook_url: docs/monitoring.md#stream-stalled

  - name: lag that keeps growing fires, and a burst, a level or a trickle does not
    interval: 30s
    input_series:
      - {series: 'nearflow_lag_messages{stage="split"}', values: 0+200x20}
      - {series: 'nearflow_lag_messages{stage="source"}', values: 0 0 9000-100x18}
      - {series: 'nearflow_lag_messages{stage="subgraph"}', values: 500x20}
      - {series: 'nearflow_lag_messages{stage="scoreacct"}', values: 0+1x20}
    alert_rule_test:
      - {alertname: NearflowLagGrowing, eval_time: 4m}
      - alertname: NearflowLagGrowing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, stage: split}
            exp_annotations:
              summary: The backlog of split has grown for five minutes.
              runbook_url: docs/monitoring.md#lag-growing

  - name: precision that stays low fires, and a dip or a server with no threshold does not
    interval: 30s
    input_series:
      - {series: 'nearflow_precision_ratio{instance="a"}', values: 0.9 0.6x3 0.9x9 0.5x15}
      - {series: 'nearflow_precision_threshold_ratio{instance="a"}', values: 0.7x30}
      - {series: 'nearflow_precision_ratio{instance="b"}', values: 0.2x30}
      - {series: 'nearflow_precision_threshold_ratio{instance="b"}', values: 0x30}
    alert_rule_test:
      - {alertname: NearflowPrecisionLow, eval_time: 2m}
      - {alertname: NearflowPrecisionLow, eval_time: 7m}
      - alertname: NearflowPrecisionLow
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: Fast mode finds only 50% of the true top 10.
              runbook_url: docs/monitoring.md#precision-low

  - name: a failed recompute fires for ten minutes, and those that succeed do not
    interval: 30s
    input_series:
      - {series: 'nearflow_recomputes_total{cause="time", outcome="done"}', values: 0+1x40}
      - {series: 'nearflow_recomputes_total{cause="time", outcome="failed"}', values: 0x10 1x29}
    alert_rule_test:
      - {alertname: NearflowRecomputeFailed, eval_time: 5m}
      - alertname: NearflowRecomputeFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: A recompute failed in the last ten minutes.
              runbook_url: docs/monitoring.md#recompute-failed
      - {alertname: NearflowRecomputeFailed, eval_time: 17m}

  - name: a snapshot that falls behind fires, whatever the other processes report
    interval: 30s
    input_series:
      - {series: 'nearflow_snapshot_age_seconds{instance="split"}', values: 0 30 60 0+30x30}
      - {series: 'nearflow_snapshot_age_seconds{instance="source"}', values: 0x33}
    alert_rule_test:
      - {alertname: NearflowSnapshotStale, eval_time: 10m}
      - alertname: NearflowSnapshotStale
        eval_time: 14m
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations:
              summary: The newest snapshot has been out of date for over ten minutes.
              runbook_url: docs/monitoring.md#snapshot-stale
