# promtool test rules hours.test.yml
# promtool's clock starts on Thursday, 1 January 1970. tests/daemon/test_monitoring.py tries summer time and other years.

rule_files: [hours.yml, alerts.yml]
evaluation_interval: 10m
group_eval_order: [feedhandler-hours, feedhandler]

tests:
  - name: a daemon that is down raises an alert only while its market is open
    interval: 5m
    input_series:
      - { series: 'up{job="feedhandler", instance="eurex", market="XEUR"}', values: 0x900 }
      - { series: 'up{job="feedhandler", instance="xetra", market="XETR"}', values: 0x900 }
      - { series: 'up{job="feedhandler", instance="trial", market="XEUR", environment="simulation"}', values: 0x900 }
    alert_rule_test:
      - { eval_time: 12h, alertname: FeedhandlerDown } # New Year's Day
      - { eval_time: 1d6h40m, alertname: FeedhandlerDown } # 07:40 in Frankfurt
      - eval_time: 1d7h
        alertname: FeedhandlerDown
        exp_alerts:
          - &eurex
            exp_labels: { severity: critical, job: feedhandler, instance: eurex, market: XEUR }
            exp_annotations: &texts
              summary: The daemon does not answer
              runbook: docs/monitoring.md#feedhandlerdown
      - eval_time: 1d12h
        alertname: FeedhandlerDown
        exp_alerts:
          - *eurex
          - exp_labels: { severity: critical, job: feedhandler, instance: xetra, market: XETR }
            exp_annotations: *texts
      - { eval_time: 1d16h30m, alertname: FeedhandlerDown, exp_alerts: [*eurex] }
      - { eval_time: 1d21h, alertname: FeedhandlerDown } # 22:00
      - { eval_time: 2d12h, alertname: FeedhandlerDown } # Saturday
