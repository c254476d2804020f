{{- /* The version of MutatingAdmissionPolicy to write, or nothing. Helm lists kinds only when it has
asked a cluster, so without a cluster the Kubernetes version decides. The alpha API of 1.33 cannot
run this policy. */ -}}
{{- define "ringway.mutationVersion" -}}
{{- $served := .Capabilities.APIVersions }}
{{- if not .Values.injection.enabled }}
{{- else if $served.Has "admissionregistration.k8s.io/v1/MutatingAdmissionPolicy" }}v1
{{- else if $served.Has "admissionregistration.k8s.io/v1beta1/MutatingAdmissionPolicy" }}v1beta1
{{- else if $served.Has "admissionregistration.k8s.io/v1/ValidatingAdmissionPolicy" }}
{{- else if semverCompare ">=1.36.0-0" .Capabilities.KubeVersion.Version }}v1
{{- end }}
{{- end -}}

{{- define "ringway.watchedNamespaces" -}}
{{- with .Values.watchNamespaces -}}
namespaceSelector:
  matchExpressions: [{key: kubernetes.io/metadata.name, operator: In, values: {{ toJson . }}}]
{{- end }}
{{- end -}}

{{- define "ringway.labelledPods" -}}
resourceRules:
  - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
objectSelector:
  matchExpressions:
    - {key: ringway.dev/inject, operator: Exists}
    - {key: ringway.dev/inject, operator: NotIn, values: ["", "false"]}
{{ include "ringway.watchedNamespaces" . }}
{{- end -}}

{{- /* Any value as a CEL literal. Without `dyn`, a map's values would all need one type. */ -}}
{{- define "ringway.cel" -}}
{{- $parts := list }}
{{- if kindIs "map" . }}
  {{- range $key, $value := . }}
    {{- $parts = append $parts (printf "%s: dyn(%s)" (toJson $key) (include "ringway.cel" $value)) }}
  {{- end }}
  {{- printf "{%s}" (join ", " $parts) }}
{{- else if kindIs "slice" . }}
  {{- range . }}
    {{- $parts = append $parts (printf "dyn(%s)" (include "ringway.cel" .)) }}
  {{- end }}
  {{- printf "[%s]" (join ", " $parts) }}
{{- else }}
  {{- toJson . }}
{{- end }}
{{- end -}}

{{- /* A CEL test of whether the container `c` is an injected sidecar, and not one written by hand. */ -}}
{{- define "ringway.isInjected" -}}
c.name == 'ringway' && c.?volumeMounts.orValue([]).exists(mount, mount.name.startsWith('ringway-token'))
{{- end -}}

{{- /* A CEL test of whether the given pod spec asks for Windows. */ -}}
{{- define "ringway.isWindows" -}}
({{ . }}.?os.?name.orValue('') == 'windows' || {{ . }}.?nodeSelector[?'kubernetes.io/os'].orValue('') == 'windows')
{{- end -}}
