apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-master
spec:
  replicas: 1
  template:
    spec:
      containers:
        - name: master
          env:
            - {name: THERMOS_ETCD, $patch: delete}
            - {name: THERMOS_ETCD_CA_FILE, $patch: delete}
            - {name: THERMOS_ETCD_CERT_FILE, $patch: delete}
            - {name: THERMOS_ETCD_KEY_FILE, $patch: delete}
          lifecycle: null  # No other master could take its clients.
          volumeMounts:
            - {mountPath: /etc/thermos/etcd, $patch: delete}
      volumes:
        - {name: etcd, $patch: delete}
