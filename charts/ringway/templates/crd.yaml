{{- /* A template, so that it upgrades with the chart; kept, so that Rings outlive
`helm uninstall`. */ -}}
{{- if .Values.crd.install }}
{{- $crd := .Files.Get "files/rings.yaml" | fromYaml }}
{{- $_ := set $crd.metadata "annotations" (dict "helm.sh/resource-policy" "keep") }}
{{- $_ = set $crd.metadata "labels" (include "ringway.labels" . | fromYaml) }}
{{ toYaml $crd }}
{{- end }}
