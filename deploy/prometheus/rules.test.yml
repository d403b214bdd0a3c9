# promtool test rules deploy/prometheus/rules.test.yml
# Each test lists every alert that fires, so it also shows that the others stay quiet.
rule_files: [rules.yml]
evaluation_interval: 5m

tests:
  - name: a healthy fleet, working off its daily delivery
    interval: 5m
    input_series:
      - &up {series: 'up{job="ami-stream", instance="a"}', values: 1x100}
      - {series: ami_ready, values: 0x1 1x98}
      - {series: 'ami_readings_total{outcome="accepted"}', values: 0+48000x24 1152000x75}
      - {series: 'ami_messages_total{stage="intake"}', values: 0+1000x100}
      - {series: 'ami_rejected_total{cause="bad-time"}', values: 0+5x100}
      - {series: 'ami_messages_lost_total{topic="ami.readings"}', values: 0x100}
      - {series: 'ami_consumer_lag{topic="ami.readings"}', values: 0x3 900000-30000x29 0x66}
      - {series: 'ami_clock_lag_seconds{stage="group"}', values: 20x100}
      - {series: ami_baseline_age_seconds, values: 78000+300x100}
      - {series: 'ami_alerts_total{status="open"}', values: 0+1x100}
      - {series: 'ami_alerts_total{status="resolved"}', values: 0+100x100}
      - {series: ami_series, values: 10000x100}
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[8h])', eval_time: 7h30m, exp_samples: []}

  - name: a worker is down
    interval: 5m
    input_series:
      - *up
      - {series: 'up{job="ami-stream", instance="b"}', values: 1 0x5}
    promql_expr_test:
      - expr: &firing 'count by (alertname) (ALERTS{alertstate="firing"})'
        eval_time: 10m
        exp_samples: [{labels: '{alertname="AmiWorkerDown"}', value: 1}]

  - name: there is no worker at all
    interval: 5m
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="AmiWorkerDown"}', value: 1}]}

  - name: a worker crashes every few minutes, too briefly to be seen down
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_process_start_time_seconds{instance="a"}', values: 0+300x10}
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="AmiWorkerRestarting"}', value: 1}]}

  - name: a worker crashes before it is ever ready
    interval: 5m
    input_series:
      - {series: 'up{job="ami-stream", instance="a"}', values: 1 0 1 0 1 0 1}
      - {series: ami_ready, values: 0 stale 0 stale 0 stale 0}
    promql_expr_test:
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="AmiWorkerNotReady"}', value: 1}]}
      - expr: *firing
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="AmiWorkerNotReady"}', value: 1}
          - {labels: '{alertname="AmiWorkerRestarting"}', value: 1}

  - name: the workers rebalance twice a minute, after a rolling restart that fires nothing
    interval: 5m
    input_series: [*up, {series: ami_rebalances_total, values: 0 32x7 42+10x10}]
    promql_expr_test:
      - {expr: 'max_over_time(ALERTS{alertstate="firing"}[8h])', eval_time: 45m, exp_samples: []}
      - {expr: *firing, eval_time: 70m, exp_samples: [{labels: '{alertname="AmiRebalancing"}', value: 1}]}

  - name: recovery stalls
    interval: 5m
    input_series: [*up, {series: ami_ready, values: 0x10}]
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: []}
      - {expr: *firing, eval_time: 15m, exp_samples: [{labels: '{alertname="AmiWorkerNotReady"}', value: 1}]}

  - name: only duplicates arrive
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_readings_total{outcome="accepted"}', values: 500x100}
      - {series: 'ami_readings_total{outcome="duplicate"}', values: 0+500x100}
    promql_expr_test:
      - {expr: *firing, eval_time: 5h, exp_samples: []}
      - {expr: *firing, eval_time: 6h10m, exp_samples: [{labels: '{alertname="AmiNoData"}', value: 1}]}

  - name: the backlog grows
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_consumer_lag{topic="ami.readings", instance="a"}', values: 6000+100x20}
      - {series: 'ami_consumer_lag{topic="ami.readings", instance="b"}', values: 6000+100x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 30m, exp_samples: []}
    alert_rule_test:
      - alertname: AmiLag
        eval_time: 45m
        exp_alerts:
          - exp_labels: {severity: warning, topic: ami.readings}
            exp_annotations: {summary: The backlog on ami.readings is not shrinking.}

  - name: the clock stops, and later the day goes unjudged
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_clock_lag_seconds{stage="group"}', values: 0+300x100}
      - {series: ami_baseline_age_seconds, values: 108000+300x100}
    promql_expr_test:
      - {expr: *firing, eval_time: 2h, exp_samples: [{labels: '{alertname="AmiClockBehind"}', value: 1}]}
      - expr: *firing
        eval_time: 6h30m
        exp_samples:
          - {labels: '{alertname="AmiClockBehind"}', value: 1}
          - {labels: '{alertname="AmiLateBaseline"}', value: 1}

  - name: one message in twenty is rejected
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_messages_total{stage="intake"}', values: 0+1000x20}
      - {series: 'ami_rejected_total{cause="bad-time"}', values: 0+50x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 20m, exp_samples: [{labels: '{alertname="AmiRejects"}', value: 1}]}

  - name: retention overtakes the workers
    interval: 5m
    input_series: [*up, {series: 'ami_messages_lost_total{topic="ami.readings"}', values: 0 0 70x10}]
    promql_expr_test:
      - {expr: *firing, eval_time: 10m, exp_samples: [{labels: '{alertname="AmiMessagesLost"}', value: 1}]}

  - name: a new worker finds a loss before its first scrape
    interval: 5m
    input_series: [*up, {series: 'ami_messages_lost_total{topic="ami.readings"}', values: _x30 70x30}]
    promql_expr_test:
      - {expr: *firing, eval_time: 2h35m, exp_samples: [{labels: '{alertname="AmiMessagesLost"}', value: 1}]}
      - {expr: *firing, eval_time: 3h40m, exp_samples: []}

  - name: a restarted worker finds as large a loss as the time before
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_messages_lost_total{topic="ami.readings", instance="a"}', values: 70x60}
      - {series: 'ami_process_start_time_seconds{instance="a"}', values: 0x29 9000x30}
    promql_expr_test:
      - {expr: *firing, eval_time: 2h, exp_samples: []}
      - {expr: *firing, eval_time: 2h35m, exp_samples: [{labels: '{alertname="AmiMessagesLost"}', value: 1}]}
      - {expr: *firing, eval_time: 3h40m, exp_samples: []}

  - name: cases open on a tenth of the fleet
    interval: 5m
    input_series:
      - *up
      - {series: 'ami_alerts_total{status="open"}', values: 0x5 1000x10}
      - {series: ami_series, values: 10000x20}
    promql_expr_test:
      - {expr: *firing, eval_time: 25m, exp_samples: []}
      - {expr: *firing, eval_time: 35m, exp_samples: [{labels: '{alertname="AmiAlertStorm"}', value: 1}]}
