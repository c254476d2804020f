apiVersion: ringway.dev/v1alpha1
kind: Ring
metadata:
  name: cache
spec:
  selector:
    matchLabels: {app: cache}
  port: http
  # Quicker than the defaults, so that there is something to watch.
  rebalance:
    interval: 5s
    maxMoves: 3%
