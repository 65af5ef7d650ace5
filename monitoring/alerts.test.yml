# promtool test rules alerts.test.yml
# In each test all is well for 10 minutes, then the fault begins, and at 30 minutes the market closes.

rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: FeedhandlerDown
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x10 0x19 stale }
    alert_rule_test:
      - { eval_time: 10m, alertname: FeedhandlerDown }
      - eval_time: 25m
        alertname: FeedhandlerDown
        exp_alerts:
          - exp_labels: { severity: critical, instance: d }
            exp_annotations:
              summary: The daemon does not answer
              runbook: docs/monitoring.md#feedhandlerdown
      - { eval_time: 40m, alertname: FeedhandlerDown }

  - name: ServiceSilent
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 0x10 60+60x39 }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="c", role="incremental", service="b"}', values: 0x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: ServiceSilent }
      - eval_time: 25m
        alertname: ServiceSilent
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, feed: emdi, channel: c, role: incremental, service: a }
            exp_annotations:
              summary: Service A is silent on c
              runbook: docs/monitoring.md#servicesilent
      - { eval_time: 40m, alertname: ServiceSilent }

  - name: ChannelSilent
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 60+60x50 }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="c", role="incremental", service="b"}', values: 0x10 60+60x39 }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="s", role="snapshot", service="a"}', values: 60+60x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: ChannelSilent }
      - eval_time: 25m
        alertname: ChannelSilent
        exp_alerts:
          - exp_labels: { severity: critical, instance: d, feed: emdi, channel: c, role: incremental }
            exp_annotations:
              summary: Both services are silent on c
              runbook: docs/monitoring.md#channelsilent
      - { eval_time: 40m, alertname: ChannelSilent }

  - name: NoProducts
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_product_live{instance="d", feed="emdi", product="7"}', values: 1x10 stale }
    alert_rule_test:
      - { eval_time: 10m, alertname: NoProducts }
      - eval_time: 25m
        alertname: NoProducts
        exp_alerts:
          - exp_labels: { severity: critical, instance: d }
            exp_annotations:
              summary: The daemon has no product
              runbook: docs/monitoring.md#noproducts
      - { eval_time: 40m, alertname: NoProducts }

  - name: ServiceLosing
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_missed_datagrams_total{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 0x10 60+60x39 }
      - { series: 'feedhandler_arbitration_wins_total{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 0+6000x50 }
      - { series: 'feedhandler_last_datagram_age_seconds{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 0x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: ServiceLosing }
      - eval_time: 25m
        alertname: ServiceLosing
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, feed: emdi, channel: c, role: incremental, service: a }
            exp_annotations:
              summary: Service A loses datagrams on c
              runbook: docs/monitoring.md#servicelosing
      - { eval_time: 40m, alertname: ServiceLosing }

  - name: DoubleLoss
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_lost_datagrams_total{instance="d", feed="emdi", channel="c", role="incremental"}', values: 5x10 6+1x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: DoubleLoss }
      - eval_time: 25m
        alertname: DoubleLoss
        exp_alerts:
          - exp_labels: { severity: critical, instance: d, feed: emdi, channel: c, role: incremental }
            exp_annotations:
              summary: Datagrams were lost on both services of c
              runbook: docs/monitoring.md#doubleloss
      - { eval_time: 40m, alertname: DoubleLoss }

  - name: KernelDrops
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_kernel_drops_total{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 5x10 6+1x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: KernelDrops }
      - eval_time: 25m
        alertname: KernelDrops
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, feed: emdi, channel: c, role: incremental, service: a }
            exp_annotations:
              summary: This host dropped datagrams of c
              runbook: docs/monitoring.md#kerneldrops
      - { eval_time: 40m, alertname: KernelDrops }

  - name: BadDatagrams
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_bad_datagrams_total{instance="d", feed="emdi", channel="c", role="incremental", service="a"}', values: 5x10 6+1x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: BadDatagrams }
      - eval_time: 25m
        alertname: BadDatagrams
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, feed: emdi, channel: c, role: incremental, service: a }
            exp_annotations:
              summary: Datagrams of c do not decode
              runbook: docs/monitoring.md#baddatagrams
      - { eval_time: 40m, alertname: BadDatagrams }

  - name: ProductStale
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_product_stale_seconds{instance="d", feed="emdi", product="7"}', values: 80x10 100x39 }
      - { series: 'feedhandler_product_recovery_interval_seconds{instance="d", feed="emdi", product="7"}', values: 90x50 }
      - { series: 'feedhandler_product_stale_seconds{instance="d", feed="emdi", product="8"}', values: 100x10 130x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: ProductStale }
      - eval_time: 25m
        alertname: ProductStale
        exp_alerts:
          - exp_labels: { severity: critical, instance: d, feed: emdi, product: "7" }
            exp_annotations:
              summary: Product 7 on emdi is stale for longer than its recovery interval
              runbook: docs/monitoring.md#productstale
          - exp_labels: { severity: critical, instance: d, feed: emdi, product: "8" }
            exp_annotations:
              summary: Product 8 on emdi is stale for longer than its recovery interval
              runbook: docs/monitoring.md#productstale
      - { eval_time: 40m, alertname: ProductStale }

  - name: RecoveryOutOfMemory
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_evictions_total{instance="d", feed="eobi", product="1"}', values: 5x10 6+1000x39 }
      - { series: 'feedhandler_evictions_total{instance="d", feed="eobi", product="2"}', values: 0x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: RecoveryOutOfMemory }
      - eval_time: 25m
        alertname: RecoveryOutOfMemory
        exp_alerts:
          - exp_labels: { severity: critical, instance: d, feed: eobi, product: "1" }
            exp_annotations:
              summary: Product 1 on eobi lacks memory to recover
              runbook: docs/monitoring.md#recoveryoutofmemory
      - { eval_time: 40m, alertname: RecoveryOutOfMemory }

  - name: AuditFailed
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_audits_total{instance="d", feed="emdi", product="7", result="failed"}', values: 0x10 1+1x39 }
      - { series: 'feedhandler_audits_total{instance="d", feed="emdi", product="7", result="passed"}', values: 0+6000x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: AuditFailed }
      - eval_time: 25m
        alertname: AuditFailed
        exp_alerts:
          - exp_labels: { severity: critical, instance: d, feed: emdi, product: "7", result: failed }
            exp_annotations:
              summary: A book of product 7 on emdi differed from its snapshot
              runbook: docs/monitoring.md#auditfailed
      - { eval_time: 40m, alertname: AuditFailed }

  - name: WrongServiceLeading
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_partition_leads_total{instance="d", partition="2", service="a", expected="true"}', values: 0+6000x10 60000+60x39 }
      - { series: 'feedhandler_partition_leads_total{instance="d", partition="2", service="b", expected="false"}', values: 0+60x10 6600+6000x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: WrongServiceLeading }
      - eval_time: 25m
        alertname: WrongServiceLeading
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, partition: "2", service: b, expected: "false" }
            exp_annotations:
              summary: Service B leads on partition 2, and should not
              runbook: docs/monitoring.md#wrongserviceleading
      - { eval_time: 40m, alertname: WrongServiceLeading }

  - name: HandlingSlow
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_handling_seconds_bucket{instance="d", le="0.000512"}', values: 0+6000x10 63000+3000x39 }
      - { series: 'feedhandler_handling_seconds_bucket{instance="d", le="0.004096"}', values: 0+6000x50 }
      - { series: 'feedhandler_handling_seconds_bucket{instance="d", le="+Inf"}', values: 0+6000x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: HandlingSlow }
      - eval_time: 25m
        alertname: HandlingSlow
        exp_alerts:
          - exp_labels: { severity: warning, instance: d }
            exp_annotations:
              summary: One datagram in a hundred takes over 1 ms from receipt to event
              runbook: docs/monitoring.md#handlingslow
      - { eval_time: 40m, alertname: HandlingSlow }

  - name: TransitSlow
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="0.000512"}', values: 0+6000x10 63000+3000x39 }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="0.016384"}', values: 0+6000x50 }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="+Inf"}', values: 0+6000x50 }
      - { series: 'feedhandler_least_transit_seconds{instance="d", feed="emdi", channel="c", role="incremental"}', values: 0.00002x50 }
    alert_rule_test:
      - { eval_time: 10m, alertname: TransitSlow }
      - eval_time: 25m
        alertname: TransitSlow
        exp_alerts:
          - exp_labels: { severity: warning, instance: d, feed: emdi, channel: c, role: incremental }
            exp_annotations:
              summary: Datagrams of c queue on their way from the exchange
              runbook: docs/monitoring.md#transitslow
      - { eval_time: 40m, alertname: TransitSlow }

  - name: ClockOffset
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_least_transit_seconds{instance="d", feed="emdi", channel="c", role="incremental"}', values: 0.00002x10 -0.003x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: ClockOffset }
      - eval_time: 25m
        alertname: ClockOffset
        exp_alerts:
          - exp_labels: { severity: warning, instance: d }
            exp_annotations:
              summary: This host's clock differs from the exchange's
              runbook: docs/monitoring.md#clockoffset
      - { eval_time: 40m, alertname: ClockOffset }

  - name: RecorderLosing
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x29 stale }
      - { series: 'feedhandler_unrecorded_datagrams_total{instance="d"}', values: 5x10 6+1x39 }
    alert_rule_test:
      - { eval_time: 10m, alertname: RecorderLosing }
      - eval_time: 25m
        alertname: RecorderLosing
        exp_alerts:
          - exp_labels: { severity: warning, instance: d }
            exp_annotations:
              summary: The recorder loses datagrams
              runbook: docs/monitoring.md#recorderlosing
      - { eval_time: 40m, alertname: RecorderLosing }

  - name: a clock that is ahead is no queue
    interval: 1m
    input_series:
      - { series: 'feedhandler:trading{instance="d"}', values: 1x50 }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="0.016384"}', values: 0x50 }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="0.032768"}', values: 0+6000x50 }
      - { series: 'feedhandler_transit_seconds_bucket{instance="d", feed="emdi", channel="c", role="incremental", le="+Inf"}', values: 0+6000x50 }
      - { series: 'feedhandler_least_transit_seconds{instance="d", feed="emdi", channel="c", role="incremental"}', values: 0.02x50 }
    alert_rule_test:
      - { eval_time: 25m, alertname: TransitSlow }
      - eval_time: 25m
        alertname: ClockOffset
        exp_alerts:
          - exp_labels: { severity: warning, instance: d }
            exp_annotations:
              summary: This host's clock differs from the exchange's
              runbook: docs/monitoring.md#clockoffset
