{{- /* Moves an injected sidecar's resources into the bounds of each LimitRange of its namespace. It
changes only a pod that would be refused, and never an amount that an annotation gave. */ -}}
{{- if $version := include "ringway.mutationVersion" . }}
{{- $name := printf "%s.limit-ranges" (include "ringway.wideName" .) }}
{{- /* Amounts are whole millicores and bytes. A ratio needs a limit, so `usual` stands in for none. */}}
{{- $kinds := dict
  "cpu" (dict "scale" "1000.0" "unit" "m" "usual" "500")
  "memory" (dict "scale" "1.0" "unit" "" "usual" "134217728") }}
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "ringway.labels" . | nindent 4 }}
spec:
  # The LimitRange itself then says what is wrong.
  failurePolicy: Ignore
  # Policies run in no set order, and a LimitRange's defaults reach the sidecar in the second pass.
  # Only a policy that has matched runs again, so this one has no matchConditions.
  reinvocationPolicy: IfNeeded
  paramKind: {apiVersion: v1, kind: LimitRange}
  matchConstraints: {{- include "ringway.labelledPods" . | nindent 4 }}
  variables:
    - name: pod
      expression: dyn(object)
    {{- include "ringway.annotations" . | nindent 4 }}
    # Other injectors may have put their containers in front of it.
    - name: positions
      expression: >-
        object.spec.?initContainers.orValue([]).transformList(index, c, {{ include "ringway.isInjected" . }}, index)
    - name: resources
      expression: object.spec.initContainers[variables.positions[0]].resources
    - name: bounds
      expression: params.spec.?limits.orValue([]).filter(item, item.type == 'Container')
    {{- range $kind, $_ := $kinds }}
    {{- $amount := printf "optMap(text, int(quantity(string(text)).asApproximateFloat() * %s + 0.5))" .scale }}
    {{- $own := printf "variables.%s" $kind }}
    # 0 stands for a request, a limit or a ratio that is not there.
    - name: {{ $kind }}
      expression: >-
        {
          'request': variables.resources.?requests.?{{ $kind }}.{{ $amount }}.orValue(0),
          'limit': variables.resources.?limits.?{{ $kind }}.{{ $amount }}.orValue(0),
          'min': variables.bounds[0].?min.?{{ $kind }}.{{ $amount }}.orValue(0),
          'max': variables.bounds[0].?max.?{{ $kind }}.{{ $amount }}.orValue(9223372036854775807),
          'thousandfoldRatio': variables.bounds[0].?maxLimitRequestRatio.?{{ $kind }}
            .optMap(text, int(quantity(string(text)).asApproximateFloat() * 1000.0 + 0.5)).orValue(0)
        }
    - name: {{ $kind }}RequestIsGiven
      expression: "'{{ $kind }}-request' in variables.valid"
    - name: {{ $kind }}WantedLimit
      expression: >-
        {{ $own }}.limit == 0 && {{ $own }}.thousandfoldRatio > 0
        ? variables.bounds[0].?default.?{{ $kind }}.{{ $amount }}.orValue({{ .usual }}) : {{ $own }}.limit
    - name: {{ $kind }}Limit
      expression: >-
        {{ $own }}WantedLimit == 0
        || '{{ $kind }}-limit' in variables.valid && variables.written['ringway.dev/{{ $kind }}-limit'] != 'none'
        ? {{ $own }}.limit
        : [
          [{{ $own }}WantedLimit, {{ $own }}.min, {{ $own }}RequestIsGiven ? {{ $own }}.request : 0].max(),
          {{ $own }}RequestIsGiven && {{ $own }}.thousandfoldRatio > 0
            ? {{ $own }}.request * {{ $own }}.thousandfoldRatio / 1000 : {{ $own }}.max,
          {{ $own }}.max
        ].min()
    - name: {{ $kind }}RequestForRatio
      expression: >-
        {{ $own }}.thousandfoldRatio == 0 ? 0
        : ({{ $own }}Limit * 1000 + {{ $own }}.thousandfoldRatio - 1) / {{ $own }}.thousandfoldRatio
    - name: {{ $kind }}Request
      expression: >-
        {{ $own }}RequestIsGiven ? {{ $own }}.request
        : [
          [{{ $own }}.request, {{ $own }}.min, {{ $own }}RequestForRatio].max(),
          {{ $own }}Limit > 0 ? {{ $own }}Limit : {{ $own }}.max
        ].min()
    {{- end }}
    - name: path
      expression: "'/spec/initContainers/' + string(variables.positions[0]) + '/resources'"
  mutations:
    - patchType: JSONPatch
      jsonPatch:
        expression: >-
          size(variables.positions) == 0 || size(variables.bounds) == 0 ? []
          : (has(variables.resources.limits) ? [] : [JSONPatch{op: 'add', path: variables.path + '/limits', value: {}}])
          {{- range $kind, $units := $kinds }}
          {{- range $part := list "request" "limit" }}
          {{- $fitted := printf "variables.%s%s" $kind (title $part) }}
          + ({{ $fitted }} == variables.{{ $kind }}.{{ $part }} ? [] : [JSONPatch{
            op: 'add', path: variables.path + '/{{ $part }}s/{{ $kind }}', value: string({{ $fitted }}) + '{{ $units.unit }}'}])
          {{- end }}
          {{- end }}
---
apiVersion: admissionregistration.k8s.io/{{ $version }}
kind: MutatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "ringway.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  # With no namespace, these are the LimitRanges of the pod's own.
  paramRef: {selector: {}, parameterNotFoundAction: Allow}
{{- end }}
