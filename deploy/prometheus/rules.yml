# Each runbook_url is relative to the root of the repository.
groups:
  - name: nearflow
    rules:
      # A stopped container leaves DNS, and its series go with it. The zeros keep its role in view.
      # After scaling, DNS may for a while give one address to two services, hence each `max`.
      - record: role:nearflow_ready:sum
        expr: |
          sum by (role) (
            max by (job, instance, role) (nearflow_role_info)
            * on (job, instance) group_left max by (job, instance) (nearflow_ready)
          )
          or label_replace(vector(0), "role", "source", "", "")
          or label_replace(vector(0), "role", "split", "", "")
          or label_replace(vector(0), "role", "subgraph", "", "")
          or label_replace(vector(0), "role", "scoreacct", "", "")
          or label_replace(vector(0), "role", "jobs", "", "")

      - record: stage:nearflow_lag_messages:max
        expr: max by (stage) (nearflow_lag_messages)

      - alert: NearflowRoleDown
        expr: role:nearflow_ready:sum == 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No {{ $labels.role }} process is ready.
          runbook_url: docs/monitoring.md#role-down

      # One replica that is ready keeps the alert above quiet.
      - alert: NearflowProcessStuck
        expr: max by (instance, cause) (nearflow_unready{cause!~"starting|draining"}) == 1
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} is running but not ready: {{ $labels.cause }}.'
          runbook_url: docs/monitoring.md#process-stuck

      # Probes and scrapes are left out: they would hide errors, or repeat the alerts above.
      - alert: NearflowRequestsFailing
        expr: |
          sum(rate(nearflow_http_requests_total{route=~"/v1/.*", status=~"5.."}[2m]))
            / sum(rate(nearflow_http_requests_total{route=~"/v1/.*"}[2m])) > 0.05
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: '{{ $value | humanizePercentage }} of requests get a server error.'
          runbook_url: docs/monitoring.md#requests-failing

      - alert: NearflowDiskFailing
        expr: |
          max by (instance) (increase(nearflow_http_requests_total{status="507"}[5m])) > 0
          unless on (instance) max_over_time(nearflow_memory_used_ratio[6m]) > 0.98
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} has refused a request because of its disk.'
          runbook_url: docs/monitoring.md#disk-failing

      - alert: NearflowMemoryFilling
        expr: max by (instance) (nearflow_memory_used_ratio) > 0.9
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: '{{ $labels.instance }} is at {{ $value | humanizePercentage }} of the memory at which it refuses writes.'
          runbook_url: docs/monitoring.md#memory-filling

      - alert: NearflowQueriesSlow
        expr: |
          histogram_quantile(
            0.99, sum by (le, mode) (rate(nearflow_query_duration_seconds_bucket[2m]))
          ) > 5
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of {{ $labels.mode }} queries take more than five seconds.
          runbook_url: docs/monitoring.md#queries-slow

      # A late row now and then is what a window is for.
      - alert: NearflowEdgesLost
        expr: |
          max(increase(nearflow_edges_dropped_total[10m]))
            > max(increase(nearflow_edges_applied_total[10m])) / 2
          or sum(increase(nearflow_source_messages_lost_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: Edges are being dropped for their age, or were deleted before they were read.
          runbook_url: docs/monitoring.md#edges-lost

      # A stage has work and finishes none. Or, since a dead stage reports no lag, edges go in at
      # one end and nothing moves at the other. A stream that is merely idle is neither,
      # though a few heartbeats between the roles may be waiting at every scrape.
      - alert: NearflowStreamStalled
        expr: |
          max by (stage) (
            min_over_time(nearflow_lag_messages[1m]) > 20
            and increase(nearflow_write_to_visible_seconds_count[1m]) == 0
          )
          or label_replace(
            sum(increase(nearflow_edges_received_total[1m])) > 0
            and max(changes(nearflow_position[1m])) == 0,
            "stage", "scoreacct", "", ""
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Writes are waiting, and none gets through {{ $labels.stage }}.
          runbook_url: docs/monitoring.md#stream-stalled

      # The window is shorter than `for`, so that one burst, which then drains, stays quiet.
      - alert: NearflowLagGrowing
        expr: |
          stage:nearflow_lag_messages:max > 100
          and deriv(stage:nearflow_lag_messages:max[2m]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The backlog of {{ $labels.stage }} has grown for five minutes.
          runbook_url: docs/monitoring.md#lag-growing

      # A dip triggers a recompute by itself. This is for when recomputes do not help.
      - alert: NearflowPrecisionLow
        expr: min(nearflow_precision_ratio < nearflow_precision_threshold_ratio)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Fast mode finds only {{ $value | humanizePercentage }} of the true top 10.
          runbook_url: docs/monitoring.md#precision-low

      - alert: NearflowRecomputeFailed
        expr: sum(increase(nearflow_recomputes_total{outcome="failed"}[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: A recompute failed in the last ten minutes.
          runbook_url: docs/monitoring.md#recompute-failed

      - alert: NearflowSnapshotStale
        expr: max(nearflow_snapshot_age_seconds) > 600
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: The newest snapshot has been out of date for over ten minutes.
          runbook_url: docs/monitoring.md#snapshot-stale
