apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-cacheserver
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: cacheserver
spec:
  replicas: 5
  serviceName: thermos-cacheserver
  podManagementPolicy: Parallel  # After an outage, none is ready until all are back.
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: cacheserver
  template:
    metadata:
      labels:
        app.kubernetes.io/name: thermos
        app.kubernetes.io/component: cacheserver
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "7412"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # They would add THERMOS_* variables, which is how flags are set.
      securityContext:
        runAsNonRoot: true
        runAsUser: 7400
        runAsGroup: 7400
        fsGroup: 7400
        seccompProfile: {type: RuntimeDefault}
      terminationGracePeriodSeconds: 130  # More than --shutdown_timeout.
      # No two pods share a node. A mere spread constraint would not be restored after a drain.
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: thermos
                  app.kubernetes.io/component: cacheserver
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway  # Nodes need not have a zone.
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: thermos
              app.kubernetes.io/component: cacheserver
      # A new pod has a new address, and DNS caches keep the old one for up to 30 s. The server
      # starts only when all who dial its name will reach it.
      initContainers:
        - name: await-dns
          image: thermos:0.1.0
          command:
            - sh
            - -c
            - |
              trap exit TERM
              sleep "$DNS_CACHE_SECONDS" &
              until getent ahosts "$POD.thermos-cacheserver" | grep -q "^$POD_IP "; do sleep 1; done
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
        - name: cacheserver
          image: thermos:0.1.0
          command: [thermos-cacheserver]
          args:
            - --listen=0.0.0.0:7410
            - --resp_listen=0.0.0.0:7411
            - --http_listen=0.0.0.0:7412
            - --master=thermos-master:7400
          envFrom:
            - configMapRef: {name: thermos}
          env:
            - name: THERMOS_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: POD
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
            - name: THERMOS_ADVERTISE_HOST  # A name, which cluster clients find in the certificate.
              value: $(POD).thermos-cacheserver.$(NAMESPACE).svc
            - name: THERMOS_MACHINE
              valueFrom:
                fieldRef: {fieldPath: spec.nodeName}
            - name: THERMOS_ZONE  # Kubernetes 1.35 and later copy this label from the node.
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['topology.kubernetes.io/zone']
            - name: THERMOS_MAX_MEMORY
              valueFrom:
                resourceFieldRef: {resource: requests.memory}
            - name: THERMOS_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu}
            - name: THERMOS_SHUTDOWN_TIMEOUT
              value: 120s
            - name: THERMOS_DATA_DIR
              value: /var/lib/thermos/cacheserver
          ports:
            - {name: grpc, containerPort: 7410}
            - {name: resp, containerPort: 7411}
            - {name: http, containerPort: 7412}
            - {name: peer, containerPort: 7413}  # The default of --peer_listen.
          # The request is --max_memory, and the rest of the limit is for messages in transit. There
          # is no CPU limit, because a throttled server misses its heartbeats.
          resources:
            requests: {cpu: 500m, memory: 1Gi}
            limits: {memory: 1280Mi}
          # Reading the log back may take long, and a restart would only begin it again.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 900
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6  # A restart costs a failover and a fill, so be sure.
          # A new pod is ready once the protection is whole, which holds back a rolling update.
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 2
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /var/lib/thermos}
            - {name: tokens, mountPath: /etc/thermos/tokens, readOnly: true}
            - {name: tls, mountPath: /etc/thermos/tls, readOnly: true}
      volumes:
        - name: tokens
          secret: {secretName: thermos-tokens, defaultMode: 0440}
        - name: tls
          secret: {secretName: thermos-tls, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
# Gives the pods their names, and Redis Cluster clients their seeds.
# A server that is not ready still serves.
apiVersion: v1
kind: Service
metadata:
  name: thermos-cacheserver
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: cacheserver
spec:
  selector:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: cacheserver
  clusterIP: None
  publishNotReadyAddresses: true
  ports:
    - {name: grpc, port: 7410, targetPort: grpc}
    - {name: resp, port: 7411, targetPort: resp}
    - {name: peer, port: 7413, targetPort: peer}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: thermos-cacheserver
  labels:
    app.kubernetes.io/name: thermos
    app.kubernetes.io/component: cacheserver
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: thermos
      app.kubernetes.io/component: cacheserver
