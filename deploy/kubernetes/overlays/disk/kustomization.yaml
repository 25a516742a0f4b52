# ../one-master, with each write on disk before its reply.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../one-master
patchesStrategicMerge:
  - cacheserver.yaml
