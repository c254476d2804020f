{{- if .Values.monitoring.dashboard }}
{{- $metadata := include "ringway.metadata" . | fromYaml }}
{{- /* Grafana's sidecar looks for this label, unless it is set to look for another. */}}
{{- $labels := merge $metadata.labels .Values.monitoring.labels (dict "grafana_dashboard" "1") }}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $metadata.name }}-dashboard
  namespace: {{ $metadata.namespace | quote }}
  labels: {{- toYaml $labels | nindent 4 }}
data:
  ringway.json: | {{- .Files.Get "files/dashboard.json" | nindent 4 }}
{{- end }}
