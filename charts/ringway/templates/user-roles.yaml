{{- /* Adds Rings to Kubernetes' own view, edit and admin roles. Status is the operator's to write. */ -}}
{{- if ternary (empty .Values.watchNamespaces) .Values.aggregateRoles (kindIs "invalid" .Values.aggregateRoles) }}
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "ringway.wideName" . }}.view
  labels: {{- include "ringway.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-view: "true"
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - {apiGroups: [ringway.dev], resources: [rings, rings/status], verbs: [get, list, watch]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ include "ringway.wideName" . }}.edit
  labels: {{- include "ringway.labels" . | nindent 4 }}
    rbac.authorization.k8s.io/aggregate-to-edit: "true"
    rbac.authorization.k8s.io/aggregate-to-admin: "true"
rules:
  - {apiGroups: [ringway.dev], resources: [rings], verbs: [create, update, patch, delete, deletecollection]}
{{- end }}
