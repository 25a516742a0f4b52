apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-master
spec:
  replicas: 3
  template:
    spec:
      containers:
        - name: master
          env:
            - name: THERMOS_ETCD
              value: >-
                thermos-etcd-0.thermos-etcd:2379,
                thermos-etcd-1.thermos-etcd:2379,
                thermos-etcd-2.thermos-etcd:2379
            - {name: THERMOS_ETCD_CA_FILE, value: /etc/thermos/etcd/ca.crt}
            - {name: THERMOS_ETCD_CERT_FILE, value: /etc/thermos/etcd/tls.crt}
            - {name: THERMOS_ETCD_KEY_FILE, value: /etc/thermos/etcd/tls.key}
          volumeMounts:
            - {name: etcd, mountPath: /etc/thermos/etcd, readOnly: true}
      volumes:
        - name: etcd
          secret: {secretName: thermos-etcd, defaultMode: 0440}
