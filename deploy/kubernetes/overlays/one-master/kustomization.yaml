# One master, which keeps the map on its volume, and no etcd. Nothing fails over while it is down.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../etcd
patchesStrategicMerge:
  - master.yaml
  - etcd.yaml
