apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-master
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
spec:
  replicas: 3
  serviceName: thermos-master
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: master
  template:
    metadata:
      labels:
        app.kubernetes.io/name: thermos
        app.kubernetes.io/component: master
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7402"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add THERMOS_* variables, which is how flags are set.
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
                  app.kubernetes.io/component: master
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway  # Nodes need not have a zone.
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: thermos
              app.kubernetes.io/component: master
      containers:
        - name: master
          image: thermos:0.1.0
          command: [thermos-master]
          args:
            - --listen=0.0.0.0:7400
            - --resp_listen=0.0.0.0:7401
            - --http_listen=0.0.0.0:7402
          envFrom:
            - configMapRef: {name: thermos}
          env:
            - name: THERMOS_ADVERTISE_HOST
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: THERMOS_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            # A master that restarts has a new address, which nodes learn some seconds apart. With
            # the default, the cacheservers that find it last would count as dead.
            - name: THERMOS_FAILURE_TIMEOUT
              value: 5s
            - name: THERMOS_ETCD
              value: >-
                thermos-etcd-0.thermos-etcd:2379,
                thermos-etcd-1.thermos-etcd:2379,
                thermos-etcd-2.thermos-etcd:2379
            - {name: THERMOS_ETCD_CA_FILE, value: /etc/thermos/etcd/ca.crt}
            - {name: THERMOS_ETCD_CERT_FILE, value: /etc/thermos/etcd/tls.crt}
            - {name: THERMOS_ETCD_KEY_FILE, value: /etc/thermos/etcd/tls.key}
            - name: THERMOS_TOKEN_FILE  # For `kubectl exec thermos-master-0 -- kvctl`.
              value: /etc/thermos/tokens/admin.token
          ports:
            - {name: grpc, containerPort: 7400}
            - {name: resp, containerPort: 7401}
            - {name: http, containerPort: 7402}
          resources:
            requests: {cpu: 500m, memory: 256Mi}
            limits: {memory: 2Gi}  # The proxy holds its clients' requests and replies.
          # It serves on until no node sends it new connections.
          lifecycle:
            preStop:
              exec: {command: [sleep, "5"]}
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tokens, mountPath: /etc/thermos/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/thermos/tls, readOnly: true}
            - {name: etcd, mountPath: /etc/thermos/etcd, readOnly: true}
            - {name: scratch, mountPath: /var/tmp}  # For `kvctl import -` and `restore -`.
      volumes:
        - name: scratch
          emptyDir: {}
        - name: tokens
          secret: {secretName: thermos-tokens, defaultMode: 0440}
        - name: tls
          secret: {secretName: thermos-tls, defaultMode: 0440}
        - name: etcd
          secret: {secretName: thermos-etcd, defaultMode: 0440}
---
# For clients.
apiVersion: v1
kind: Service
metadata:
  name: thermos
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
spec:
  selector:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
  ports:
    - {name: grpc, port: 7400, targetPort: grpc}
    - {name: resp, port: 7401, targetPort: resp}
---
# For cacheservers. They learn the other masters from the one that they reach.
apiVersion: v1
kind: Service
metadata:
  name: thermos-master
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
spec:
  selector:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
  publishNotReadyAddresses: true
  ports:
    - {name: grpc, port: 7400, targetPort: grpc}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thermos-master
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: master
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: master
