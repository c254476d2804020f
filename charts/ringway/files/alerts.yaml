groups:
  - name: ringway
    rules:
      - alert: RingwayHasNoLeader
        expr: absent(ringway_operator_leader == 1)
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: No operator leads. Sidecars route on, but learn of no change.
      - alert: RingwayWatchIsBehind
        expr: ringway_operator_watch_age_seconds > 25
        labels: {severity: warning}
        annotations:
          summary: The operator cannot follow the API server, and publishes nothing for some Rings.
      - alert: RingOperatorIsUnhealthy
        # The condition has already waited for a blip to pass.
        expr: ringway_operator_condition_healthy{condition="OperatorHealthy"} == 0
        labels: {severity: critical}
        annotations:
          summary: >-
            The operator's calls for {{ $labels.namespace }}/{{ $labels.ring }} fail, or two
            operators watch it. Its conditions, its events or the operator's log say which.
      - alert: RingNeedsAttention
        expr: >-
          ringway_operator_condition_healthy{
            condition=~"SpecValid|SidecarsCurrent|DisruptionsLimited|BackupAdopted|Exclusive|Owned"} == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $labels.condition }} is false for {{ $labels.namespace }}/{{ $labels.ring }}. Its
            message says what to do.
      - alert: RingIsNotReady
        expr: ringway_operator_ready == 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: Ring {{ $labels.namespace }}/{{ $labels.ring }} is not Ready. Its conditions say why.
      - alert: RingIsFrozen
        expr: ringway_operator_frozen == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: So many members of {{ $labels.namespace }}/{{ $labels.ring }} are down that none is replaced.
      - alert: RingIsStuck
        expr: ringway_operator_moves_left > 0 and increase(ringway_operator_moves_total[1h]) == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: Ring {{ $labels.namespace }}/{{ $labels.ring }} has moves left, and makes none.
      - alert: RingHandoffsAreUnsound
        expr: ringway_operator_handoffs_sound == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Ring {{ $labels.namespace }}/{{ $labels.ring }} has a stuck hand-off, or may lack data. See its conditions.
      - alert: RingHasUnownedPartitions
        # The longest wait that is in order is a new record's 62 s.
        expr: ringway_operator_unowned_seconds > 90
        labels: {severity: critical}
        annotations:
          summary: >-
            Some partitions of {{ $labels.namespace }}/{{ $labels.ring }} have no owner. Its Owned
            condition says why.
      - alert: RingLoadIsNotLevel
        # Levelling is paced, and may well take several intervals.
        expr: ringway_operator_condition_healthy{condition="LoadLevel"} == 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: >-
            The traffic of {{ $labels.namespace }}/{{ $labels.ring }} is uneven, or cannot be
            counted. Its LoadLevel condition says what to do.
      - alert: RingwaySidecarFailsRequests
        expr: >-
          sum by (namespace, pod) (rate(ringway_proxy_errors_total{cause!~".*key.*|bad-request"}[5m]))
          > 0.05 * sum by (namespace, pod) (rate(ringway_proxy_requests_total[5m]))
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The sidecar of {{ $labels.namespace }}/{{ $labels.pod }} cannot deliver over 5% of its requests.
      - alert: RingwaySidecarIsCutOff
        expr: ringway_proxy_watch_age_seconds > 60
        labels: {severity: warning}
        annotations:
          summary: >-
            The sidecar of {{ $labels.namespace }}/{{ $labels.pod }} cannot watch its ring, and
            routes on what it last had.
