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
  - interval: 1m
    input_series:
      # Gateways through an election, a rollout, a move and a short outage. g2 is fenced, and keeps an old ring.
      - { series: 'ringhop_coordination_has_leader{job="good",instance="g"}', values: 1x4 0 1x14 }
      - {
          series: 'ringhop_coordination_gateways_differing{job="good",instance="g",setting="routes"}',
          values: 1x8 0x11,
        }
      - { series: 'ringhop_coordination_gateways_unreachable{job="good",instance="g"}', values: 1x2 0x17 }
      - { series: 'ringhop_coordination_moving{job="good",instance="g"}', values: 1 1 0x18 }
      - { series: 'ringhop_coordination_problem{job="good",instance="g"}', values: 0x9 1 0x9 }
      - { series: 'ringhop_outage_mode{job="good",instance="g",mode="serving"}', values: 0x9 1 0x9 }
      - { series: 'ringhop_outage_remaining_seconds{job="good",instance="g"}', values: _x10 290 stale }
      - { series: 'ringhop_coordination_serving{job="good",instance="g"}', values: 1x20 }
      - { series: 'ringhop_ring_checksum{job="good",instance="g",ring="r"}', values: 8x20 }
      - { series: 'ringhop_coordination_has_leader{job="good",instance="g2"}', values: 0x20 }
      - { series: 'ringhop_coordination_serving{job="good",instance="g2"}', values: 0x20 }
      - { series: 'ringhop_ring_checksum{job="good",instance="g2",ring="r"}', values: 7x20 }
      # Gateways with lasting troubles.
      - { series: 'ringhop_coordination_has_leader{job="bad",instance="b"}', values: 0x20 }
      - { series: 'ringhop_coordination_gateways_differing{job="bad",instance="b",setting="routes"}', values: 1x20 }
      - { series: 'ringhop_coordination_gateways_unreachable{job="bad",instance="b"}', values: 1x20 }
      - { series: 'ringhop_coordination_moving{job="bad",instance="b"}', values: 1x20 }
      - { series: 'ringhop_coordination_problem{job="bad",instance="b"}', values: 1x20 }
      # An outage that outlasts maxOutage.
      - { series: 'ringhop_coordination_has_leader{job="outage",instance="o"}', values: 0x20 }
      - { series: 'ringhop_outage_mode{job="outage",instance="o",mode="serving"}', values: 1x4 0x15 }
      - { series: 'ringhop_outage_mode{job="outage",instance="o",mode="stopped"}', values: 0x4 1x15 }
      - { series: 'ringhop_outage_remaining_seconds{job="outage",instance="o"}', values: 290-60x4 0x15 }
    promql_expr_test:
      - expr: count_over_time(ALERTS{job="good",alertstate="firing"}[20m])
        eval_time: 20m
        exp_samples: []
      - expr: count by (alertname, severity) (ALERTS{job="bad",alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="RinghopNoLeader",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopGatewaysDiffer",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopGatewayUnreachable",severity="warning"}', value: 1 }
          - { labels: '{alertname="RinghopMoveStuck",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopStoreProblem",severity="warning"}', value: 1 }
      - expr: count by (alertname, severity) (ALERTS{job="outage",alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="RinghopOutageMode",severity="warning"}', value: 1 }
      - expr: count by (alertname, severity) (ALERTS{job="outage",alertstate="firing"})
        eval_time: 7m
        exp_samples:
          - { labels: '{alertname="RinghopOutageStopped",severity="critical"}', value: 1 }
          - { labels: '{alertname="RinghopNoLeader",severity="critical"}', value: 1 }
    alert_rule_test:
      - alertname: RinghopOutageNearLimit
        eval_time: 3m
        exp_alerts:
          - exp_labels: { job: outage, instance: o, severity: critical }
            exp_annotations: { summary: o stops serving in 1m 50s unless its store comes back }
