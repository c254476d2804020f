# A custom resource, so that kubectl takes any value in it.
apiVersion: example.com/v1
kind: Awkward
metadata:
  name: awkward
  labels: &labels
    ringway.dev/inject: cache
data:
  booleans: [on, Off, y, NO, "on", 'no', true, "true"]
  numbers: [0644, "007", 0o17, 0x1F, 0b11, 1_000, 089, 1e3, 1.10, -0, +1, .5, 12:30, "1e3"]
  big: [9007199254740993, 18446744073709551615, 123456789012345678901234567890]
  nothing: [~, null, "null", "", {}, [], [[]]]
  empty:
  dates: [2026-01-01, "2026-01-01", 2026-01-01T00:00:00Z]
  tagged: [!!str 123, !!str on, !!int "7", !!float 1, !!binary aGk=]
  words: [a:b, "a: b", "- a", "#a", "a #b", "*a", "<<", "=", " a ", é😀, Infinity, NaN]
  escapes: "tab\t bell\a next\N line\L nul\0 \"quote\" back\\slash"
  on: a key that is true
  "off": a key that is text
  0644: a key that is a number
  repeated: first
  repeated: last
  plain: on several

    lines
  script: |
    #!/bin/sh
      indented

    --- not a separator
  stripped: |-
    one
    two
  kept: |+
    one

  indented: |2
      leading spaces
    none
  folded: >
    one
    two

    three
  first: &first {a: 1, b: 1}
  second: &second {b: 2, c: 2}
  overridden: {<<: *first, a: 3}
  overriding: {a: 3, <<: *first}
  both: {<<: [*first, *second]}
  unlabelled:
    spec: &shared
      containers: [{name: app, image: x}]
spec:
  template:
    metadata: {labels: *labels}
    spec: *shared
