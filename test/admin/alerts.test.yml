rule_files: [../../docs/alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      # A cluster with only passing troubles.
      - { series: 'ringhop_ready{job="good",instance="g"}', values: 0 1x59 }
      - { series: 'ringhop_draining{job="good",instance="g"}', values: 0x60 }
      - { series: 'ringhop_ring_members{job="good",instance="g",ring="r"}', values: 3x60 }
      - { series: 'ringhop_ring_checksum{job="good",instance="g",ring="r"}', values: 7x20 8x39 }
      - { series: 'ringhop_ring_changes_total{job="good",instance="g",ring="r"}', values: 0+5x10 50x49 }
      - { series: 'ringhop_membership_problem{job="good",instance="g"}', values: 1 1 0x58 }
      - { series: 'ringhop_members{job="good",instance="g",status="unhealthy"}', values: 1 0x59 }
      - { series: 'ringhop_members{job="good",instance="g",status="faulty"}', values: 1x60 }
      - {
          series: 'ringhop_requests_total{job="good",instance="g",route="x",from="client",status="2xx"}',
          values: 0+90x60,
        }
      - {
          series: 'ringhop_requests_total{job="good",instance="g",route="x",from="client",status="5xx"}',
          values: 0+1x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="good",instance="g",route="x",from="client",le="1"}',
          values: 0+100x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="good",instance="g",route="x",from="client",le="2.5"}',
          values: 0+100x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="good",instance="g",route="x",from="client",le="+Inf"}',
          values: 0+100x60,
        }
      - { series: 'ringhop_errors_total{job="good",instance="g",code="overloaded"}', values: 0 9x59 }
      - { series: 'ringhop_handoff_timeouts_total{job="good",instance="g",ring="r",side="release"}', values: 1x60 }
      - { series: 'ringhop_hook_failures_total{job="good",instance="g",ring="r",hook="acquire"}', values: 1x60 }
      - { series: 'ringhop_gossip_rejected_total{job="good",instance="g",reason="replayed"}', values: 0+1x60 }
      - { series: 'ringhop_ring_checksum{job="good",instance="g2",ring="r"}', values: 7x21 8x38 }
      # A cluster with every trouble.
      - { series: 'ringhop_ready{job="bad",instance="b"}', values: 0x60 }
      - { series: 'ringhop_draining{job="bad",instance="b"}', values: 0x60 }
      - { series: 'ringhop_ring_members{job="bad",instance="b",ring="r"}', values: 0x60 }
      - { series: 'ringhop_ring_checksum{job="bad",instance="b",ring="r"}', values: 7x60 }
      - { series: 'ringhop_ring_changes_total{job="bad",instance="b",ring="r"}', values: 0+5x60 }
      - { series: 'ringhop_membership_problem{job="bad",instance="b"}', values: 1x60 }
      - { series: 'ringhop_members{job="bad",instance="b",status="unhealthy"}', values: 2x60 }
      - { series: 'ringhop_members{job="bad",instance="b",status="faulty"}', values: 1x60 }
      - {
          series: 'ringhop_requests_total{job="bad",instance="b",route="x",from="client",status="2xx"}',
          values: 0+90x60,
        }
      - {
          series: 'ringhop_requests_total{job="bad",instance="b",route="x",from="client",status="5xx"}',
          values: 0+10x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="bad",instance="b",route="x",from="client",le="1"}',
          values: 0+90x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="bad",instance="b",route="x",from="client",le="2.5"}',
          values: 0+100x60,
        }
      - {
          series: 'ringhop_request_duration_seconds_bucket{job="bad",instance="b",route="x",from="client",le="+Inf"}',
          values: 0+100x60,
        }
      - { series: 'ringhop_errors_total{job="bad",instance="b",code="overloaded"}', values: 0+9x60 }
      - { series: 'ringhop_handoff_timeouts_total{job="bad",instance="b",ring="r",side="release"}', values: 0x35 1x24 }
      - { series: 'ringhop_hook_failures_total{job="bad",instance="b",ring="r",hook="acquire"}', values: 0x35 1x24 }
      - { series: 'ringhop_gossip_rejected_total{job="bad",instance="b",reason="secret"}', values: 0+1x60 }
      - { series: 'ringhop_ring_checksum{job="bad",instance="b2",ring="r"}', values: 8x60 }
    promql_expr_test:
      - expr: count_over_time(ALERTS{job="good",alertstate="firing"}[1h])
        eval_time: 1h
        exp_samples: []
      - expr: count by (alertname, severity) (ALERTS{job="bad",alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - { labels: '{alertname="RinghopNotReady",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopRingEmpty",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopRingsDisagree",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopRingFlapping",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopMembershipStale",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopMembersUnhealthy",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopManyErrors",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopSlow",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopShedding",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopHandoffTimedOut",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopHookFailing",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopGossipRefused",severity="warning"}', value: 1 }
    alert_rule_test:
      - alertname: RinghopManyErrors
        eval_time: 40m
        exp_alerts:
          - exp_labels: { job: bad, route: x, severity: critical }
            exp_annotations: { summary: 10% of the answers on route x are 5xx }
