apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-etcd
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: etcd
spec:
  replicas: 3
  serviceName: thermos-etcd
  podManagementPolicy: Parallel  # None is ready without a majority.
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: etcd
  template:
    metadata:
      labels:
        app.kubernetes.io/name: thermos
        app.kubernetes.io/component: etcd
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "2381"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 7400
        runAsGroup: 7400
        fsGroup: 7400
        seccompProfile: {type: RuntimeDefault}
      # No two pods share a node. A mere spread constraint would not be restored after a drain.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: thermos
                  app.kubernetes.io/component: etcd
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway  # Nodes need not have a zone.
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: thermos
              app.kubernetes.io/component: etcd
      # A new pod has a new address, and DNS caches keep the old one for up to 30 s. The server
      # starts only when all who dial its name will reach it.
      initContainers:
        - name: await-dns
          image: thermos-etcd:0.1.0
          command:
            - sh
            - -c
            - |
              trap exit TERM
              sleep "$DNS_CACHE_SECONDS" &
              until getent ahosts "$POD.thermos-etcd" | grep -q "^$POD_IP "; do sleep 1; done
              wait
          env:
            - {name: DNS_CACHE_SECONDS, value: "35"}
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD_IP
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
          resources:
            requests: {cpu: 10m, memory: 16Mi}
            limits: {memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: etcd
          image: thermos-etcd:0.1.0
          command: [etcd]
          args:
            - --name=$(POD)
            - --data-dir=/var/lib/etcd/data
            - --listen-client-urls=https://0.0.0.0:2379
            - --listen-peer-urls=https://0.0.0.0:2380
            - --listen-metrics-urls=http://0.0.0.0:2381
            - --advertise-client-urls=https://$(POD).thermos-etcd:2379
            - --initial-advertise-peer-urls=https://$(POD).thermos-etcd:2380
            - "--initial-cluster=\
              thermos-etcd-0=https://thermos-etcd-0.thermos-etcd:2380,\
              thermos-etcd-1=https://thermos-etcd-1.thermos-etcd:2380,\
              thermos-etcd-2=https://thermos-etcd-2.thermos-etcd:2380"
            - --auto-compaction-retention=1m
            - --client-cert-auth
            - --trusted-ca-file=/etc/thermos/etcd/ca.crt
            - --cert-file=/etc/thermos/etcd/tls.crt
            - --key-file=/etc/thermos/etcd/tls.key
            - --peer-client-cert-auth
            - --peer-trusted-ca-file=/etc/thermos/etcd/ca.crt
            - --peer-cert-file=/etc/thermos/etcd/tls.crt
            - --peer-key-file=/etc/thermos/etcd/tls.key
          env:
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
            - {name: http, containerPort: 2381}
          resources:
            requests: {cpu: 100m, memory: 256Mi}
            limits: {memory: 1Gi}
          # No liveness probe: /health fails without a majority, which no restart brings back.
          readinessProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 2
            timeoutSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/etcd}
            - {name: tls, mountPath: /etc/thermos/etcd, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: thermos-etcd, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 4Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: thermos-etcd
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: etcd
spec:
  selector:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: etcd
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - {name: client, port: 2379, targetPort: client}
    - {name: peer, port: 2380, targetPort: peer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thermos-etcd
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: etcd
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: etcd
