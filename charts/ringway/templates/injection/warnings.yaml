{{- /* Two policies that warn, and block nothing. A pod's warnings go to its controller, where nobody
reads them, so a workload's template is checked too. */ -}}
{{- if .Values.injection.enabled }}
{{- $name := include "ringway.wideName" . }}
{{- $template := "(request.kind.kind == 'CronJob' ? dyn(%[1]s).spec.jobTemplate : dyn(%[1]s)).spec.template" }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {{- include "ringway.wideMetadata" . | nindent 2 }}
spec:
  failurePolicy: Ignore
  matchConstraints: {{- include "ringway.labelledPods" . | nindent 4 }}
  variables:
    - name: pod
      expression: dyn(object)
    - name: injectionFollows
      expression: "false"
    {{- include "ringway.annotations" . | nindent 4 }}
    {{- include "ringway.findings" . | nindent 4 }}
  validations: {{- include "ringway.warnings" . | nindent 4 }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}.workloads
  labels: {{- include "ringway.labels" . | nindent 4 }}
spec:
  failurePolicy: Ignore
  matchConstraints:
    resourceRules:
      - apiGroups: [apps]
        apiVersions: [v1]
        operations: [CREATE, UPDATE]
        resources: [deployments, statefulsets, daemonsets]
      - {apiGroups: [batch], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [jobs, cronjobs]}
    {{- include "ringway.watchedNamespaces" . | nindent 4 }}
  matchConditions:
    - name: names-a-ring
      expression: >-
        !({{ printf $template "object" }}.?metadata.?labels[?'ringway.dev/inject'].orValue('') in ['', 'false'])
    - name: has-a-new-template
      expression: >-
        request.operation == 'CREATE' || {{ printf $template "object" }} != {{ printf $template "oldObject" }}
  variables:
    - name: pod
      expression: >-
        {{ printf $template "object" }}
    - name: injectionFollows
      expression: "{{ not (empty (include "ringway.mutationVersion" .)) }}"
    {{- include "ringway.annotations" . | nindent 4 }}
    {{- include "ringway.findings" . | nindent 4 }}
  validations: {{- include "ringway.warnings" . | nindent 4 }}
{{- range $policy := list $name (printf "%s.workloads" $name) }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $policy }}
  labels: {{- include "ringway.labels" $ | nindent 4 }}
spec:
  policyName: {{ $policy }}
  validationActions: [Warn]
{{- end }}
{{- end }}
