# Three masters on three members of etcd. Needs the Secret thermos-etcd too.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

# `bases` and `patchesStrategicMerge` are what both Debian 12's kubectl and current ones read.
bases:
  - ../../base
resources:
  - etcd.yaml
patchesStrategicMerge:
  - master.yaml
