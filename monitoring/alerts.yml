# Each alert has an entry under its name in docs/monitoring.md. Test changes with: promtool test rules alerts.test.yml

groups:
  - name: feedhandler
    rules:
      - alert: FeedhandlerDown
        expr: feedhandler:trading == 0
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "The daemon does not answer"
          runbook: docs/monitoring.md#feedhandlerdown

      - alert: ServiceSilent
        expr: >
          feedhandler_last_datagram_age_seconds
          - ignoring (service) group_left min without (service) (feedhandler_last_datagram_age_seconds) > 10
          and on (instance) feedhandler:trading
        labels: { severity: warning }
        annotations:
          summary: "Service {{ $labels.service | toUpper }} is silent on {{ $labels.channel }}"
          runbook: docs/monitoring.md#servicesilent

      # Only these channels never pause: they have beacons, or snapshots among their incrementals.
      - alert: ChannelSilent
        expr: >
          min without (service) (feedhandler_last_datagram_age_seconds{feed=~"emdi|mdi|eobi", role="incremental"}) > 30
          and on (instance) feedhandler:trading
        labels: { severity: critical }
        annotations:
          summary: "Both services are silent on {{ $labels.channel }}"
          runbook: docs/monitoring.md#channelsilent

      - alert: NoProducts
        expr: >
          feedhandler:trading == 1
          unless on (instance) (feedhandler_product_live or feedhandler_datagrams_total{feed=~"signals|emds"})
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "The daemon has no product"
          runbook: docs/monitoring.md#noproducts

      - alert: ServiceLosing
        expr: >
          rate(feedhandler_missed_datagrams_total[5m])
          / ignoring (service) group_left sum without (service) (rate(feedhandler_arbitration_wins_total[5m])) > 0.001
          and feedhandler_last_datagram_age_seconds < 10
          and on (instance) feedhandler:trading
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Service {{ $labels.service | toUpper }} loses datagrams on {{ $labels.channel }}"
          runbook: docs/monitoring.md#servicelosing

      - alert: DoubleLoss
        expr: increase(feedhandler_lost_datagrams_total[5m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: critical }
        annotations:
          summary: "Datagrams were lost on both services of {{ $labels.channel }}"
          runbook: docs/monitoring.md#doubleloss

      - alert: KernelDrops
        expr: increase(feedhandler_kernel_drops_total[5m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: warning }
        annotations:
          summary: "This host dropped datagrams of {{ $labels.channel }}"
          runbook: docs/monitoring.md#kerneldrops

      - alert: BadDatagrams
        expr: increase(feedhandler_bad_datagrams_total[5m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: warning }
        annotations:
          summary: "Datagrams of {{ $labels.channel }} do not decode"
          runbook: docs/monitoring.md#baddatagrams

      # Without reference data the interval is unknown, and two minutes stand in for it.
      - alert: ProductStale
        expr: >
          feedhandler_product_stale_seconds
          > (feedhandler_product_recovery_interval_seconds or 0 * feedhandler_product_stale_seconds + 120)
          and on (instance) feedhandler:trading
        labels: { severity: critical }
        annotations:
          summary: "Product {{ $labels.product }} on {{ $labels.feed }} is stale for longer than its recovery interval"
          runbook: docs/monitoring.md#productstale

      - alert: RecoveryOutOfMemory
        expr: increase(feedhandler_evictions_total[5m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: critical }
        annotations:
          summary: "Product {{ $labels.product }} on {{ $labels.feed }} lacks memory to recover"
          runbook: docs/monitoring.md#recoveryoutofmemory

      - alert: AuditFailed
        expr: increase(feedhandler_audits_total{result="failed"}[15m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: critical }
        annotations:
          summary: "A book of product {{ $labels.product }} on {{ $labels.feed }} differed from its snapshot"
          runbook: docs/monitoring.md#auditfailed

      - alert: WrongServiceLeading
        expr: >
          increase(feedhandler_partition_leads_total{expected="false"}[5m]) > 100
          > ignoring (service, expected) group_left () increase(feedhandler_partition_leads_total{expected="true"}[5m])
          and on (instance) feedhandler:trading
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Service {{ $labels.service | toUpper }} leads on partition {{ $labels.partition }}, and should not"
          runbook: docs/monitoring.md#wrongserviceleading

      - alert: HandlingSlow
        expr: >
          histogram_quantile(0.99, rate(feedhandler_handling_seconds_bucket[5m])) > 0.001
          and on (instance) feedhandler:trading
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "One datagram in a hundred takes over 1 ms from receipt to event"
          runbook: docs/monitoring.md#handlingslow

      # A clock offset moves the quickest datagram too, and a queue does not. That keeps these two apart.
      - alert: TransitSlow
        expr: >
          histogram_quantile(0.99, rate(feedhandler_transit_seconds_bucket{role="incremental"}[5m]))
          > 0.005 + 2 * (max_over_time(feedhandler_least_transit_seconds[5m]) >= 0)
          and on (instance) feedhandler:trading
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Datagrams of {{ $labels.channel }} queue on their way from the exchange"
          runbook: docs/monitoring.md#transitslow

      - alert: ClockOffset
        expr: >
          (
            min without (feed, channel, role) (feedhandler_least_transit_seconds) < 0
            or min without (feed, channel, role) (feedhandler_least_transit_seconds) > 0.01
          )
          and on (instance) feedhandler:trading
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "This host's clock differs from the exchange's"
          runbook: docs/monitoring.md#clockoffset

      - alert: RecorderLosing
        expr: increase(feedhandler_unrecorded_datagrams_total[5m]) > 0 and on (instance) feedhandler:trading
        labels: { severity: warning }
        annotations:
          summary: "The recorder loses datagrams"
          runbook: docs/monitoring.md#recorderlosing
