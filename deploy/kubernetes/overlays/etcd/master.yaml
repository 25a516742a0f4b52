apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-master
spec:
  template:
    spec:
      containers:
        - name: master
          env:
            - {name: THERMOS_DATA_DIR, value: /var/lib/thermos/master}
          volumeMounts:
            - {name: data, mountPath: /var/lib/thermos}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 1Gi}
