apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-cacheserver
spec:
  template:
    spec:
      affinity: null
      initContainers:
        - name: await-dns
          env:
            - {name: DNS_CACHE_SECONDS, value: "0"}
      containers:
        - name: cacheserver
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 512Mi}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-master
spec:
  template:
    spec:
      containers:
        - name: master
          resources:
            requests: {cpu: 100m}
