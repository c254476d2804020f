{{- /* RBAC cannot match names by pattern, so it lets the operator write every ConfigMap. This policy
narrows that to what Rings need. A missing value means on, as after `helm upgrade --reuse-values`. */ -}}
{{- if ne (toString .Values.confineWrites) "false" }}
{{- $name := printf "%s.writes" (include "ringway.wideName" .) }}
{{- $account := printf "system:serviceaccount:%s:%s" .Release.Namespace (include "ringway.name" .) }}
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: {{ $name }}
  labels: {{- include "ringway.labels" . | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
      - apiGroups: [""]
        apiVersions: [v1]
        operations: [CREATE, UPDATE, DELETE]
        resources: [configmaps]
      - apiGroups: [rbac.authorization.k8s.io]
        apiVersions: [v1]
        operations: [CREATE, UPDATE, DELETE]
        resources: [roles, rolebindings]
      - apiGroups: [policy]
        apiVersions: [v1]
        operations: [CREATE, UPDATE, DELETE]
        resources: [poddisruptionbudgets]
  matchConditions:
    - name: is-the-operator
      expression: request.userInfo.username == '{{ $account }}'
  variables:
    # Each is a list of one object, or of none: a CREATE has no old object, and a DELETE no new one.
    # `dyn` keeps the type checker from looking for one kind's fields in another.
    - name: written
      expression: "request.operation == 'DELETE' ? [] : [dyn(object)]"
    - name: existing
      expression: "request.operation == 'CREATE' ? [] : [dyn(oldObject)]"
    - name: both
      expression: variables.written + variables.existing
    - name: kind
      expression: request.kind.kind
    - name: name
      expression: string(variables.both[0].metadata.name)

    # The name must be a Ring's name, and then one of these.
    - name: partSuffix
      expression: "'-ring-[0-9a-f]{16}-[1-9][0-9]*'"
    - name: suffixes
      expression: >-
        {
          'ConfigMap': '-ring|-endpoints|-owners|' + variables.partSuffix,
          'Role': '-ring-reader',
          'RoleBinding': '-ring-reader',
          'PodDisruptionBudget': '-ring'
        }[variables.kind]
    - name: suffix
      expression: variables.name.find('(' + variables.suffixes + ')$')
    - name: ring
      expression: variables.name.substring(0, size(variables.name) - size(variables.suffix))

    # Each test of a shape gives a list of answers: the new object's first, and the old one's last.
    - name: binaryKey
      expression: >-
        {'-ring': 'ring', '-endpoints': 'endpoints', '-owners': 'owners'}[?variables.suffix].orValue('part')
    - name: configMapShapes
      expression: >-
        variables.both.map(o,
          size(o.?binaryData.orValue({})) + size(o.?data.orValue({})) > 0
          && o.?binaryData.orValue({}).all(key, key == variables.binaryKey)
          && o.?data.orValue({}).all(key,
            variables.suffix == '-ring' && key == 'parts' && o.data[key].contains('"checksum"')))
    # An empty `resourceNames` would grant every ConfigMap.
    - name: roleShapes
      expression: >-
        variables.both.map(o,
          has(o.rules) && o.rules != null && size(o.rules) > 0
          && o.rules.all(rule,
            rule.?apiGroups.orValue([]) == ['']
            && rule.?resources.orValue([]) == ['configmaps']
            && rule.verbs.all(verb, verb in ['get', 'list', 'watch'])
            && size(rule.?resourceNames.orValue([])) > 0
            && rule.resourceNames.all(name,
              name.startsWith(variables.ring)
              && name.substring(size(variables.ring))
                .matches('^(-ring|-endpoints|-owners|' + variables.partSuffix + ')$'))))
    # A policy cannot look up the Ring's `callers`, so any namespace may stand beside its own.
    - name: bindingShapes
      expression: >-
        variables.both.map(o,
          o.roleRef.kind == 'Role' && o.roleRef.name == variables.name
          && o.?subjects.orValue([]).exists(subject,
            subject.name == 'system:serviceaccounts:' + request.namespace)
          && o.subjects.all(subject,
            subject.kind == 'Group' && subject.name.matches('^system:serviceaccounts:[-a-z0-9]+$')))

    # A restored backup may have neither label nor owner, so its shape is enough. Nothing in a
    # budget's shape tells whose it is.
    - name: existingHasRingShape
      expression: >-
        variables.kind == 'ConfigMap' ? variables.configMapShapes[size(variables.written)]
        : variables.kind == 'Role' ? variables.roleShapes[size(variables.written)]
        : variables.kind == 'RoleBinding' ? variables.bindingShapes[size(variables.written)]
        : false
  validations:
    - expression: variables.suffix != '' && variables.ring != ''
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator may write a ' + variables.kind + ' only if its name ends in '
        + variables.suffixes.replace('|', ' or ')
    # Only the old object counts here, because the operator chooses the new one's labels.
    - expression: >-
        variables.existing.all(o,
          o.metadata.?labels[?'ringway.dev/ring'].orValue('') == variables.ring
          || o.metadata.?ownerReferences.orValue([]).exists(owner,
            owner.apiVersion.startsWith('ringway.dev/') && owner.kind == 'Ring'
            && owner.name == variables.ring)
          || variables.existingHasRingShape)
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator may not change or delete ' + variables.kind + ' ' + variables.name
        + ', which does not belong to the Ring ' + variables.ring
    - expression: >-
        variables.written.all(o, o.metadata.?labels[?'ringway.dev/ring'].orValue('') == variables.ring)
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator must label this ' + variables.kind + ' ringway.dev/ring=' + variables.ring
    - expression: >-
        variables.kind != 'ConfigMap' || request.operation == 'DELETE' || variables.configMapShapes[0]
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator may store only binaryData.' + variables.binaryKey
        + (variables.suffix == '-ring' ? ' or data.parts' : '') + ' in this ConfigMap'
    - expression: variables.kind != 'Role' || request.operation == 'DELETE' || variables.roleShapes[0]
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator may grant only get, list and watch, on named ConfigMaps of the Ring '
        + variables.ring
    - expression: >-
        variables.kind != 'RoleBinding' || request.operation == 'DELETE' || variables.bindingShapes[0]
      reason: Forbidden
      messageExpression: >-
        'the Ringway operator may bind only the Role ' + variables.name
        + ', and only to the service accounts of ' + request.namespace + ' and of other named namespaces'
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: {{ $name }}
  labels: {{- include "ringway.labels" . | nindent 4 }}
spec:
  policyName: {{ $name }}
  validationActions: [Deny]
{{- end }}
