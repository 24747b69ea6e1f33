rule_files: [rules.yml]
tests:
  - name: a healthy monitor and a minor finding raise nothing
    interval: 1m
    input_series:
      - { series: 'up{job="ssdwatch",instance="a"}', values: 1x90 }
      - { series: 'ssdwatch_last_reading_timestamp_seconds{instance="a"}', values: 0+60x90 }
      - { series: 'ssdwatch_round_interval_seconds{instance="a"}', values: 60x90 }
      - { series: 'ssdwatch_problems{instance="a"}', values: 1x10 0x80 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="a",drive="d",kind="temporal"}', values: 0.14x90 }
      - {
          series: 'ssdwatch_finding_loss_ratio{instance="a",drive="d",kind="permanent",severity="info"}',
          values: 0.2x90,
        }
    promql_expr_test:
      - { expr: "ALERTS", eval_time: 90m, exp_samples: [] }
  - name: files that slow together raise one alert, and an unreadable drive another
    interval: 1m
    input_series:
      - { series: 'ssdwatch_finding_loss_ratio{instance="a",drive="d",kind="permanent",file="x"}', values: 0.13x5 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="a",drive="d",kind="permanent",file="y"}', values: 0.2x5 }
      - { series: 'ssdwatch_finding_recovering{instance="a",drive="d",kind="permanent",file="y"}', values: 1x5 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="a",drive="e",kind="unreadable",file="z"}', values: 1x5 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="a",drive="f",kind="drive-wide"}', values: 0.3x5 }
    alert_rule_test:
      - alertname: SsdwatchPermanentSlowdown
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: warning, instance: a, drive: d }
            exp_annotations:
              summary: Data on d of a reads up to 20% slower.
              description: Run "ssdwatch status" there. It says how much data is slow, and where. Move that with ssdwatch refresh.
              recovering: "true"
      - alertname: SsdwatchDriveSlowOrUnreadable
        eval_time: 2m
        exp_alerts:
          - exp_labels: { severity: critical, instance: a, drive: e, kind: unreadable }
            exp_annotations:
              summary: e of a has a finding of the kind unreadable.
              description: Check the kernel log, the link and the temperature.
          - exp_labels: { severity: warning, instance: a, drive: f, kind: drive-wide }
            exp_annotations:
              summary: f of a has a finding of the kind drive-wide.
              description: Check the kernel log, the link and the temperature.
  - name: a monitor that is down, one that takes no readings, and one with a lasting problem
    interval: 1m
    input_series:
      - { series: 'up{job="ssdwatch",instance="a"}', values: 0x90 }
      - { series: 'ssdwatch_last_reading_timestamp_seconds{instance="b"}', values: 0x90 }
      - { series: 'ssdwatch_round_interval_seconds{instance="b"}', values: 60x90 }
      - { series: 'ssdwatch_problems{instance="c"}', values: 1x90 }
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 90m
        exp_samples:
          - { labels: '{alertname="SsdwatchSilent",instance="a"}', value: 1 }
          - { labels: '{alertname="SsdwatchSilent",instance="b"}', value: 1 }
          - { labels: '{alertname="SsdwatchHasProblems",instance="c"}', value: 1 }
  - name: with rounds six hours apart, two missed comparisons are silence
    interval: 1m
    input_series:
      - { series: 'up{job="ssdwatch",instance="a"}', values: 1x150 }
      - { series: 'ssdwatch_last_reading_timestamp_seconds{instance="a"}', values: 0x150 }
      - { series: 'ssdwatch_round_interval_seconds{instance="a"}', values: 21600x150 }
      - { series: 'ssdwatch_reading_interval_seconds{instance="a"}', values: 3600x150 }
    promql_expr_test:
      - { expr: "ALERTS", eval_time: 130m, exp_samples: [] }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 141m
        exp_samples: [{ labels: '{alertname="SsdwatchSilent"}', value: 1 }]
  - name: a finding holds through a restart and on a dead host, and ends when it is cured or acknowledged
    interval: 1m
    input_series:
      - { series: 'up{job="ssdwatch",instance="dead"}', values: 1x9 0x110 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="dead",id="1",kind="permanent"}', values: 0.2x9 stale }
      - { series: 'up{job="ssdwatch",instance="restarted"}', values: 1x9 0x2 1x107 }
      - {
          series: 'ssdwatch_finding_loss_ratio{instance="restarted",id="2",kind="permanent"}',
          values: 0.2x9 stale _ _ 0.2x107,
        }
      - { series: 'up{job="ssdwatch",instance="cured"}', values: 1x120 }
      - { series: 'ssdwatch_finding_loss_ratio{instance="cured",id="3",kind="permanent"}', values: 0.2x9 stale }
      - { series: 'ssdwatch_finding_loss_ratio{instance="known",id="4",kind="permanent"}', values: 0.2x120 }
      - { series: 'ssdwatch_finding_acknowledged{instance="known",id="4",kind="permanent"}', values: 0x9 1x110 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="SsdwatchPermanentSlowdown"})
        eval_time: 11m
        exp_samples: [{ labels: "{}", value: 4 }]
      - expr: count by (instance) (ALERTS{alertname="SsdwatchPermanentSlowdown"})
        eval_time: 120m
        exp_samples: [{ labels: '{instance="dead"}', value: 1 }, { labels: '{instance="restarted"}', value: 1 }]
