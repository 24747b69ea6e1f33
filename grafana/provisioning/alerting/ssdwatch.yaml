# Made by "npm run grafana" from grafana/generator.
# These rules tell nobody until Grafana has a contact point and a notification policy. See docs/grafana.md.
apiVersion: 1
groups:
  - orgId: 1
    name: ssdwatch
    folder: ssdwatch
    interval: 1m
    rules:
      - uid: ssdwatch-permanent
        title: Files read slowly for good
        condition: C
        for: 0s
        noDataState: KeepLast
        missing_series_evals_to_resolve: 43200
        execErrState: Error
        labels:
          severity: warning
        annotations:
          summary: "Files on {{ $labels.drive }} of {{ $labels.host }} have slowed. The Files dashboard shows from what age: rewrite your data of that age, with ssdwatch refresh."
        data:
          - refId: A
            datasourceUid: ssdwatch-influxdb
            relativeTimeRange:
              from: 180000
              to: 0
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("permanent_findings") - last("acknowledged_permanent_findings") AS "findings" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive" fill(0)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: last
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
      - uid: ssdwatch-drive
        title: A drive is slow
        condition: C
        for: 0s
        noDataState: KeepLast
        missing_series_evals_to_resolve: 43200
        execErrState: Error
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.drive }} of {{ $labels.host }} is slow as a whole. Check its kernel log, link and temperature."
        data:
          - refId: A
            datasourceUid: ssdwatch-influxdb
            relativeTimeRange:
              from: 180000
              to: 0
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("drive_findings") - last("acknowledged_drive_findings") - (last("unreadable_findings") - last("acknowledged_unreadable_findings")) AS "findings" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive" fill(0)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: last
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
      - uid: ssdwatch-unreadable
        title: A read has failed
        condition: C
        for: 0s
        noDataState: KeepLast
        missing_series_evals_to_resolve: 43200
        execErrState: Error
        labels:
          severity: critical
        annotations:
          summary: A read of {{ $labels.drive }} of {{ $labels.host }} has failed. Check its kernel log, and the copies of its data.
        data:
          - refId: A
            datasourceUid: ssdwatch-influxdb
            relativeTimeRange:
              from: 180000
              to: 0
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("unreadable_findings") - last("acknowledged_unreadable_findings") AS "findings" FROM "ssdwatch_drive" WHERE $timeFilter GROUP BY "host", "drive" fill(0)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: last
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
      - uid: ssdwatch-silent
        title: A monitor has gone silent
        condition: C
        for: 15m
        noDataState: Alerting
        execErrState: Error
        labels:
          severity: critical
        annotations:
          summary: ssdwatch on {{ $labels.host }} has fallen silent, so its drives are not being watched.
        data:
          - refId: A
            datasourceUid: ssdwatch-influxdb
            relativeTimeRange:
              from: 180000
              to: 0
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT count("heartbeat_ms") FROM "ssdwatch_health" WHERE $timeFilter GROUP BY time(30m), "host" fill(0)
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: last
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator:
                    type: lt
                    params:
                      - 1
      - uid: ssdwatch-problems
        title: A monitor cannot do all of its job
        condition: C
        for: 1h
        noDataState: KeepLast
        missing_series_evals_to_resolve: 43200
        execErrState: Error
        labels:
          severity: critical
        annotations:
          summary: ssdwatch on {{ $labels.host }} cannot measure, store or deliver everything. Run "ssdwatch status" there.
        data:
          - refId: A
            datasourceUid: ssdwatch-influxdb
            relativeTimeRange:
              from: 180000
              to: 0
            model:
              refId: A
              rawQuery: true
              resultFormat: time_series
              query: SELECT last("problems") FROM "ssdwatch_health" WHERE $timeFilter GROUP BY "host"
          - refId: B
            datasourceUid: __expr__
            model:
              refId: B
              type: reduce
              expression: A
              reducer: last
          - refId: C
            datasourceUid: __expr__
            model:
              refId: C
              type: threshold
              expression: B
              conditions:
                - evaluator:
                    type: gt
                    params:
                      - 0
