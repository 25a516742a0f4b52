apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-cacheserver
spec:
  template:
    spec:
      containers:
        - name: cacheserver
          env:
            - {name: THERMOS_WAL, value: sync}
