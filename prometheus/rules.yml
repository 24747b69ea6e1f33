# Alert rules for a Prometheus that scrapes ssdwatch as the job "ssdwatch". They need Prometheus 2.42 or later.
groups:
  - name: ssdwatch
    rules:
      # A finding holds while its monitor is down, so that neither a restart nor a dead host looks like a cure.
      - record: ssdwatch:unacknowledged_finding:loss_ratio
        expr: |
          (ssdwatch_finding_loss_ratio unless on (instance, id) ssdwatch_finding_acknowledged == 1)
          or (ssdwatch:unacknowledged_finding:loss_ratio and on (instance) up{job="ssdwatch"} == 0)
      # Data that has only left the SLC cache is a finding at "info", and alerts nobody.
      - alert: SsdwatchPermanentSlowdown
        expr: max by (instance, drive, label) (ssdwatch:unacknowledged_finding:loss_ratio{kind="permanent",severity!="info"})
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: Data on {{ $labels.drive }} of {{ $labels.instance }} reads up to {{ $value | humanizePercentage }} slower.
          description: Run "ssdwatch status" there. It says how much data is slow, and where. Move that with ssdwatch refresh.
          recovering: '{{ range printf "min(ssdwatch_finding_recovering{instance=%q,drive=%q,severity!=\"info\"}) == 1" $labels.instance $labels.drive | query }}true{{ end }}'
      - alert: SsdwatchDriveSlowOrUnreadable
        expr: max by (instance, drive, label, kind) (ssdwatch:unacknowledged_finding:loss_ratio{kind=~"drive-wide|slow-drive|unreadable"})
        keep_firing_for: 10m
        labels:
          severity: '{{ if eq $labels.kind "unreadable" }}critical{{ else }}warning{{ end }}'
        annotations:
          summary: "{{ $labels.drive }} of {{ $labels.instance }} has a finding of the kind {{ $labels.kind }}."
          description: Check the kernel log, the link and the temperature.
      - alert: SsdwatchCannotDoItsJob
        expr: max by (instance, drive, label) (ssdwatch:unacknowledged_finding:loss_ratio{kind="monitor"})
        keep_firing_for: 10m
        labels:
          severity: critical
        annotations:
          summary: ssdwatch on {{ $labels.instance }} has lost a drive, or cannot store or deliver. Run "ssdwatch status" there.
      # Version 0.1 has no reading interval, and reads in rounds.
      - alert: SsdwatchSilent
        expr: |
          up{job="ssdwatch"} == 0
          or absent(up{job="ssdwatch"})
          or time() - ssdwatch_last_reading_timestamp_seconds
            > 2 * (ssdwatch_reading_interval_seconds or ssdwatch_round_interval_seconds) + 600
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: ssdwatch on {{ $labels.instance }} is down or takes no readings.
      - alert: SsdwatchHasProblems
        expr: ssdwatch_problems > 0 or ssdwatch_drive_verdict{verdict="not-measurable"} == 1
        for: 1h
        keep_firing_for: 10m
        labels:
          severity: warning
        annotations:
          summary: ssdwatch on {{ $labels.instance }} cannot measure, store or deliver everything.
