{{- define "ringway.name" -}}
{{- ternary .Release.Name (printf "%s-ringway" .Release.Name) (contains "ringway" .Release.Name) | trunc 63 | trimSuffix "-" -}}
{{- end -}}

{{/* For objects outside the release's namespace, where two releases may have one name. */}}
{{- define "ringway.wideName" -}}
{{- printf "%s.%s" (include "ringway.name" .) .Release.Namespace -}}
{{- end -}}

{{- define "ringway.selector" -}}
app.kubernetes.io/name: ringway
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{- define "ringway.labels" -}}
{{- $own := dict "app.kubernetes.io/version" .Chart.AppVersion "app.kubernetes.io/managed-by" .Release.Service -}}
{{- merge (include "ringway.selector" . | fromYaml) $own .Values.commonLabels | toYaml -}}
{{- end -}}

{{- define "ringway.metadata" -}}
name: {{ include "ringway.name" . }}
namespace: {{ .Release.Namespace | quote }}
labels: {{- include "ringway.labels" . | nindent 2 }}
{{- end -}}

{{- define "ringway.wideMetadata" -}}
name: {{ include "ringway.wideName" . }}
labels: {{- include "ringway.labels" . | nindent 2 }}
{{- end -}}

{{/* A string or a number, as text. Helm reads numbers as floats, and would print 2.0260101e+07. */}}
{{- define "ringway.text" -}}
{{- ternary . (toJson .) (kindIs "string" .) -}}
{{- end -}}

{{- define "ringway.image" -}}
{{- $tag := .Values.image.tag }}
{{- if and (kindIs "float64" $tag) (ge (float64 $tag) 9007199254740992.0) }}
  {{- fail "image.tag is too long a number for Helm to read exactly: put it in quotes" }}
{{- end }}
{{- $text := ternary "" (include "ringway.text" $tag) (kindIs "invalid" $tag) }}
{{- printf "%s:%s" .Values.image.repository ($text | default .Chart.AppVersion) }}
{{- end -}}

{{/* The image names its user. One named here would be outside the range that OpenShift assigns. */}}
{{- define "ringway.securityContext" -}}
runAsNonRoot: true
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: {drop: [ALL]}
seccompProfile: {type: RuntimeDefault}
{{- end -}}
