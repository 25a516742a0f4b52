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
            - {name: THERMOS_WAL, value: sync}  # async is faster, and loses the last moment.
            - {name: THERMOS_DATA_DIR, value: /var/lib/thermos/cacheserver}
          # Reading the log back may take long, and a restart would only begin it again.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900
          volumeMounts:
            - {name: data, mountPath: /var/lib/thermos}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
