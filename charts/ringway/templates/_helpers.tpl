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

{{- define "ringway.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end -}}

{{/* By version, since `helm template` knows no API groups. */}}
{{- define "ringway.injects" -}}
{{- if and .Values.injection.enabled (semverCompare ">=1.36.0-0" .Capabilities.KubeVersion.Version) }}true{{ end -}}
{{- end -}}

{{- define "ringway.securityContext" -}}
runAsNonRoot: true
runAsUser: 65532
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: {drop: [ALL]}
seccompProfile: {type: RuntimeDefault}
{{- end -}}
