{{- /* The parts of the sidecar that are the same in every pod. src/cli/inject/sidecar.rs has them for
`ringway inject`. */ -}}
{{- define "ringway.sidecar" -}}
name: ringway
image: {{ include "ringway.image" . | quote }}
imagePullPolicy: {{ .Values.image.pullPolicy }}
restartPolicy: Always
startupProbe: {httpGet: {path: /readyz}, periodSeconds: 1, failureThreshold: 60}
securityContext: {{- include "ringway.securityContext" . | nindent 2 }}
volumeMounts:
  - {mountPath: /var/run/secrets/kubernetes.io/serviceaccount, readOnly: true}
{{- end -}}

{{- define "ringway.tokenSources" -}}
sources:
  - serviceAccountToken: {path: token}
  - configMap: {name: kube-root-ca.crt, items: [{key: ca.crt, path: ca.crt}]}
  - downwardAPI:
      items: [{path: namespace, fieldRef: {fieldPath: metadata.namespace}}]
{{- end -}}

{{- /* The environment as a CEL list. Takes `values`, and whether the sidecar is `guarded`. */ -}}
{{- define "ringway.sidecarEnv" -}}
{{- $fields := dict
  "RINGWAY_POD" "metadata.name"
  "RINGWAY_POD_UID" "metadata.uid"
  "RINGWAY_NODE" "spec.nodeName"
  "RINGWAY_ZONE" "metadata.labels['topology.kubernetes.io/zone']" }}
{{- if .guarded }}
  {{- $_ := set $fields "RINGWAY_POD_IPS" "status.podIPs" }}
{{- end }}
{{- $own := list }}
{{- range $name, $value := .values.injection.env }}
  {{- if not (kindIs "invalid" $value) }}
    {{- $own = append $own (dict "name" $name "value" $value) }}
    {{- $_ := unset $fields $name }}
  {{- end }}
{{- end }}
{{- $env := list }}
{{- range $name, $path := $fields }}
  {{- $env = append $env (dict "name" $name "valueFrom" (dict "fieldRef" (dict "fieldPath" $path))) }}
{{- end }}
{{- include "ringway.cel" (concat $env $own) }}
{{- end -}}

{{- /* injection.args as a CEL list. A flag that is given twice would stop every new sidecar. */ -}}
{{- define "ringway.extraArgs" -}}
{{- $args := .Values.injection.args | default list }}
{{- range $args }}
  {{- with regexFind "^--(ring|rings|ring-file|listen|admin-listen|guard|guard-listen|log-format)(=|$)" . }}
    {{- fail (printf "injection.args cannot have %s: the pod's label and annotations, or logFormat, decide it" (trimSuffix "=" .)) }}
  {{- end }}
{{- end }}
{{- toJson $args }}
{{- end -}}
