{{- $metadata := include "ringway.metadata" . | fromYaml }}
{{- $_ := set $metadata "labels" (merge $metadata.labels .Values.monitoring.labels) }}
{{- if .Values.monitoring.podMonitor }}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- toYaml $metadata | nindent 2 }}
spec:
  selector:
    matchLabels: {{- include "ringway.selector" . | nindent 6 }}
  podMetricsEndpoints:
    # The metrics' `namespace` is the Ring's, not the operator's.
    - {port: admin, honorLabels: true}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- merge (dict "name" (printf "%s-sidecars" $metadata.name)) $metadata | toYaml | nindent 2 }}
spec:
  namespaceSelector: {{ ternary (dict "any" true) (dict "matchNames" .Values.watchNamespaces) (empty .Values.watchNamespaces) | toJson }}
  selector:
    matchExpressions:
      - {key: ringway.dev/inject, operator: Exists}
      - {key: ringway.dev/inject, operator: NotIn, values: ["false"]}
  podMetricsEndpoints:
    - port: ringway-admin
{{- end }}
{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- toYaml $metadata | nindent 2 }}
spec: {{- .Files.Get "files/alerts.yaml" | nindent 2 }}
{{- end }}
