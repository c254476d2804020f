{{- define "ringway.rules" -}}
# What to build.
- {apiGroups: [ringway.dev], resources: [rings], verbs: [get, list, watch]}
# To say how it is going.
- {apiGroups: [ringway.dev], resources: [rings/status], verbs: [patch]}
- {apiGroups: [events.k8s.io], resources: [events], verbs: [create, patch]}
# The members, and the pods with sidecars. `get` tells a pod that lost its label from one that was
# deleted.
- {apiGroups: [""], resources: [pods], verbs: [get, list, watch]}
# To tell a scale-down from a restart.
- {apiGroups: [apps], resources: [statefulsets], verbs: [list, watch]}
# The first table waits for the pods that they intend.
- {apiGroups: [apps], resources: [deployments], verbs: [list]}
# The ring itself. Its names follow the Rings', so they cannot be listed here. `delete` is for a
# spilled table's old parts.
- {apiGroups: [""], resources: [configmaps], verbs: [get, list, watch, create, update, delete]}
# The Role that lets sidecars read their ring. Without `escalate` or `bind`, it can grant only what
# is listed here.
- apiGroups: [rbac.authorization.k8s.io]
  resources: [roles, rolebindings]
  verbs: [get, create, update]
# Used only for a Ring with `disruption`: its own budget, and any of the user's that it must avoid.
- apiGroups: [policy]
  resources: [poddisruptionbudgets]
  verbs: [get, list, watch, create, update, delete]
{{- end -}}

{{- define "ringway.subjects" -}}
subjects:
  - {kind: ServiceAccount, name: {{ include "ringway.name" . }}, namespace: {{ .Release.Namespace | quote }}}
{{- end -}}

{{- $name := include "ringway.name" . }}
{{- $wideName := include "ringway.wideName" . }}
{{- $readsNodes := ternary (empty .Values.watchNamespaces) .Values.readNodes (kindIs "invalid" .Values.readNodes) }}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "ringway.metadata" . | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "ringway.metadata" . | nindent 2 }}
rules:
  # Leader election. `create` cannot be limited by name.
  - {apiGroups: [coordination.k8s.io], resources: [leases], verbs: [create]}
  - {apiGroups: [coordination.k8s.io], resources: [leases], resourceNames: [{{ $name }}], verbs: [get, update]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "ringway.metadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
{{ include "ringway.subjects" . }}
{{- if or $readsNodes (not .Values.watchNamespaces) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
rules:
  {{- if $readsNodes }}
  # A member's zone may be only on its Node.
  - {apiGroups: [""], resources: [nodes], verbs: [list, watch]}
  {{- end }}
  {{- if not .Values.watchNamespaces }}
  {{- include "ringway.rules" . | nindent 2 }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $wideName }}}
{{ include "ringway.subjects" . }}
{{- end }}
{{- range .Values.watchNamespaces }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "ringway.wideMetadata" $ | nindent 2 }}
  namespace: {{ . | quote }}
rules: {{- include "ringway.rules" $ | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "ringway.wideMetadata" $ | nindent 2 }}
  namespace: {{ . | quote }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $wideName }}}
{{ include "ringway.subjects" $ }}
{{- end }}
