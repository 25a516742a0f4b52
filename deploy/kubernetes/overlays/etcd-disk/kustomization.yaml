# Both overlays. The patch is a copy of ../disk's, because kustomize reads no file outside its folder.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../etcd
patchesStrategicMerge:
  - cacheserver.yaml
