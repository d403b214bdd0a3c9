# docs/deployment.md says what to do about each. rules.test.yml tests them.
groups:
  - name: ami-stream
    rules:
      - alert: AmiWorkerDown
        expr: up{job="ami-stream"} == 0 or absent(up{job="ami-stream"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: A worker does not answer, or Prometheus knows of none.

      # Each short life resets AmiWorkerDown's five minutes.
      - alert: AmiWorkerRestarting
        expr: >
          changes(ami_process_start_time_seconds[30m]) >= 3
          or resets(up{job="ami-stream"}[30m]) >= 3
        labels: {severity: critical}
        annotations:
          summary: A worker has stopped three times in half an hour. The end of its log says why.

      # A worker that is ready between its rebalances escapes AmiWorkerNotReady.
      - alert: AmiRebalancing
        expr: max(increase(ami_rebalances_total[10m])) > 8
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The workers keep sharing out their partitions anew. Their logs say why.

      # The range bridges the gaps while a worker restarts.
      - alert: AmiWorkerNotReady
        expr: last_over_time(ami_ready[6m]) == 0
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: A worker is not ready. Its /readyz says why.

      # Lengthen `for` to 26h if the head-end delivers once a day.
      - alert: AmiNoData
        expr: sum(rate(ami_readings_total{outcome="accepted"}[10m])) == 0
        for: 6h
        labels: {severity: critical}
        annotations:
          summary: No reading has been accepted for six hours.

      # A daily delivery makes a backlog too, but one that shrinks.
      - alert: AmiLag
        expr: >
          sum by (topic) (ami_consumer_lag) > 10000
          and sum by (topic) (ami_consumer_lag) >= sum by (topic) (ami_consumer_lag offset 15m)
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: The backlog on {{ $labels.topic }} is not shrinking.

      - alert: AmiClockBehind
        expr: max by (stage) (ami_clock_lag_seconds) > 3600
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The clock of the {{ $labels.stage }} stage is over an hour behind.

      # A day is judged `grace_hours` (6) after its end, so the age peaks at 30 hours.
      - alert: AmiLateBaseline
        expr: max(ami_baseline_age_seconds) > 36 * 3600
        for: 15m
        labels: {severity: critical}
        annotations:
          summary: The last day that was judged ended over 36 hours ago.

      - alert: AmiRejects
        expr: >
          sum(rate(ami_rejected_total[30m])) > 0.01 * sum(rate(ami_messages_total{stage="intake"}[30m]))
          and sum(increase(ami_rejected_total[30m])) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over 1% of messages are rejected. The rejected topic gives the causes.

      # A worker finds a loss as it starts, often before the first scrape, and then `increase` sees no rise.
      - alert: AmiMessagesLost
        expr: >
          sum by (topic) (
            increase(ami_messages_lost_total[1h]) > 0
            or (ami_messages_lost_total > 0 unless last_over_time(ami_messages_lost_total[1h] offset 1h))
            or (ami_messages_lost_total > 0 and ignoring (topic) time() - ami_process_start_time_seconds < 3600)
          )
        labels: {severity: critical}
        annotations:
          summary: Kafka deleted messages from {{ $labels.topic }} before a worker read them.

      - alert: AmiAlertStorm
        expr: >
          sum(increase(ami_alerts_total{status="open"}[6h])) > 20
          and sum(increase(ami_alerts_total{status="open"}[6h])) > 0.05 * sum(ami_series)
        labels: {severity: warning}
        annotations:
          summary: Cases opened on over 5% of the fleet in six hours. Check the data feed before sending anyone to the meters.
