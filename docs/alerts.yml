# Prometheus alert rules for ringhop. They take the nodes of one cluster to share a `job` label.
groups:
  - name: ringhop
    rules:
      - alert: RinghopNotReady
        expr: ringhop_ready == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no member list, or its drain does not end"

      - alert: RinghopRingEmpty
        expr: ringhop_ring_members == 0 and on (job, instance) ringhop_draining == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "Ring {{ $labels.ring }} has no members at {{ $labels.instance }}"

      - alert: RinghopRingsDisagree
        expr: max by (job, ring) (ringhop_ring_checksum) != min by (job, ring) (ringhop_ring_checksum)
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
