# Prometheus alert rules for ringhop. They take the nodes of one cluster to share a `job` label.
groups:
  - name: ringhop
    rules:
      - alert: RinghopNotReady
        expr: ringhop_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no member list or no assignment, or its drain does not end; /readyz says which"

      - alert: RinghopRingEmpty
        expr: ringhop_ring_members == 0 and on (job, instance) ringhop_draining == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Ring {{ $labels.ring }} has no members at {{ $labels.instance }}"

      # A gateway that is fenced keeps its last rings, but routes nothing by them.
      - alert: RinghopRingsDisagree
        expr: |
          max by (job, ring) (ringhop_ring_checksum unless on (job, instance) ringhop_coordination_serving == 0)
            != min by (job, ring) (ringhop_ring_checksum unless on (job, instance) ringhop_coordination_serving == 0)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "Nodes disagree about ring {{ $labels.ring }}, so a key may have two owners"

      - alert: RinghopRingFlapping
        expr: max by (job, ring) (increase(ringhop_ring_changes_total[5m])) > 10
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "Ring {{ $labels.ring }} keeps changing"

      - alert: RinghopMembershipStale
        expr: ringhop_membership_problem == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot read its membership source; /v1/members says why"

      # Gossip lists a crashed member as faulty long after it has been replaced, so that state is left out.
      - alert: RinghopMembersUnhealthy
        expr: max by (job) (ringhop_members{status="unhealthy"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Members that fail their health check: {{ $value }}"

      - alert: RinghopManyErrors
        expr: |
          sum by (job, route) (rate(ringhop_requests_total{from="client",status="5xx"}[5m]))
            / sum by (job, route) (rate(ringhop_requests_total{from="client"}[5m])) > 0.05
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $value | humanizePercentage }} of the answers on route {{ $labels.route }} are 5xx"

      - alert: RinghopSlow
        expr: |
          histogram_quantile(0.99,
            sum by (job, route, le) (rate(ringhop_request_duration_seconds_bucket{from="client"}[5m]))) > 1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The p99 of route {{ $labels.route }} is above a second"

      - alert: RinghopShedding
        expr: rate(ringhop_errors_total{code="overloaded"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} turns requests away for overload"

      - alert: RinghopHandoffTimedOut
        expr: sum by (job, ring) (increase(ringhop_handoff_timeouts_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "A handoff on ring {{ $labels.ring }} timed out, and may have cut requests"

      - alert: RinghopHookFailing
        expr: sum by (job, ring, hook) (increase(ringhop_hook_failures_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "The {{ $labels.hook }} hook failed on ring {{ $labels.ring }}"

      - alert: RinghopGossipRefused
        expr: rate(ringhop_gossip_rejected_total{reason=~"secret|cluster|version|full"}[5m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} refuses gossip ({{ $labels.reason }})"

      # In an outage of the store nobody can lead, and the alerts for outage mode say so.
      - alert: RinghopNoLeader
        expr: |
          max by (job) (ringhop_coordination_has_leader) == 0
            unless on (job) ringhop_outage_mode{mode="serving"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "The gateways have no leader, so no change of members takes effect"

      - alert: RinghopGatewaysDiffer
        expr: max by (job, setting) (ringhop_coordination_gateways_differing) > 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "The gateways differ in their {{ $labels.setting }}; `ringhop members` says which"

      - alert: RinghopGatewayUnreachable
        expr: ringhop_coordination_gateways_unreachable > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot reach every other gateway, so an outage of the store would stop it"

      - alert: RinghopMoveStuck
        expr: max by (job) (ringhop_coordination_moving or ringhop_coordination_waiting_for{reason="fenced"}) == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A move does not end, or cannot begin; `ringhop members` says whom it waits for"

      - alert: RinghopStoreProblem
        expr: ringhop_coordination_problem == 1
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a problem with its coordination store; /v1/coordination says what"

      - alert: RinghopOutageMode
        expr: ringhop_outage_mode{mode="serving"} == 1
        for: 30s
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} serves without its store, and changes wait"

      - alert: RinghopOutageNearLimit
        expr: ringhop_outage_remaining_seconds < 180 and on (job, instance) ringhop_outage_mode{mode="serving"} == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} stops serving in {{ $value | humanizeDuration }} unless its store comes back"

      - alert: RinghopOutageStopped
        expr: ringhop_outage_mode{mode="stopped"} == 1
        for: 15s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has neither its store nor every other node's promise, and has stopped serving"
