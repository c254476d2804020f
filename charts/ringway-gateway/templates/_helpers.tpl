{{- define "gateway.name" -}}
{{- ternary .Release.Name (printf "%s-gateway" .Release.Name) (contains "gateway" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* A value as text. Helm reads a number as a float, which would print as 2.0261225e+07. */}}
{{- define "gateway.text" -}}
{{- if and (kindIs "float64" .) (ge (float64 .) 9007199254740992.0) }}
  {{- fail "the ring or the tag is too long a number for Helm to read exactly: put it in quotes" }}
{{- end }}
{{- if kindIs "float64" . }}{{ printf "%.0f" . }}{{ else if not (kindIs "invalid" .) }}{{ . }}{{ end -}}
{{- end -}}

{{- define "gateway.ring" -}}
{{- include "gateway.text" .Values.ring | required "name the Ring to serve: --set ring=NAME" -}}
{{- end -}}

{{- define "gateway.selector" -}}
app.kubernetes.io/name: ringway-gateway
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "gateway.labels" -}}
{{ include "gateway.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end -}}

{{- define "gateway.metadata" -}}
name: {{ include "gateway.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "gateway.labels" . | nindent 2 }}
{{- end -}}
