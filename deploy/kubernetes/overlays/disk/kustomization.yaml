# A volume for each cacheserver's disk log.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../../base
patchesStrategicMerge:
  - cacheserver.yaml
