# The base, with a volume for each master. A lone master's map moves to etcd from there.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

# `bases` and `patchesStrategicMerge` are what both Debian 12's kubectl and current ones read.
bases:
  - ../../base
patchesStrategicMerge:
  - master.yaml
