# For trying Thermos out: one master and five small cacheservers, which fit on a single node.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../one-master
patchesStrategicMerge:
  - servers.yaml
