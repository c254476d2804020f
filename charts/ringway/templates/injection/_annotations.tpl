{{- /* Reads the annotations of `variables.pod`. Only text that is valid here reaches the sidecar.
src/cli/inject/annotations.rs does the same for `ringway inject`. */ -}}
{{- define "ringway.annotations" -}}
- name: ring
  expression: "string(variables.pod.metadata.labels['ringway.dev/inject'])"
- name: written
  expression: "variables.pod.metadata.?annotations.orValue({})"
- name: portNames
  expression: "['proxy-port', 'admin-port', 'guard-port', 'guard']"
- name: quantityNames
  expression: "['cpu-request', 'cpu-limit', 'memory-request', 'memory-limit']"
- name: valid
  expression: >-
    variables.portNames.filter(name, variables.written[?('ringway.dev/' + name)].optMap(text,
      text.matches('^[1-9][0-9]{0,4}$') && int(text) <= 65535).orValue(false))
    + variables.quantityNames.filter(name, variables.written[?('ringway.dev/' + name)].optMap(text,
      name == 'cpu-limit' && text == 'none'
      || isQuantity(text) && quantity(text).isGreaterThan(quantity('0'))).orValue(false))
- name: guarded
  expression: "'guard' in variables.valid"
{{- range $variable, $port := dict "proxyPort" (list "proxy-port" 7700) "adminPort" (list "admin-port" 7701) "guardPort" (list "guard-port" 7702) "guardedPort" (list "guard" 0) }}
- name: {{ $variable }}
  expression: "'{{ first $port }}' in variables.valid ? int(variables.written['ringway.dev/{{ first $port }}']) : {{ last $port }}"
{{- end }}
- name: writtenRings
  expression: >-
    'ringway.dev/rings' in variables.written
    ? string(variables.written['ringway.dev/rings']).split(',', 17).map(entry, entry.trim()) : []
# The entries of ringway.dev/rings, or none if any of them is wrong.
- name: rings
  expression: >-
    size(variables.writtenRings) <= 16
    && variables.writtenRings.all(entry,
      entry.matches('^([a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?/)?[a-z0-9]([-a-z0-9.]{0,61}[a-z0-9])?=[1-9][0-9]{0,4}$')
      && int(entry.split('=')[1]) <= 65535
      && variables.writtenRings.exists_one(other, other.startsWith(entry.split('=')[0] + '='))
      && variables.writtenRings.exists_one(other, other.endsWith('=' + entry.split('=')[1])))
    ? variables.writtenRings : []
{{- end -}}
