# ../etcd, with each write on disk before its reply. The patch is a copy of ../disk's, since
# kustomize reads no file elsewhere.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

bases:
  - ../etcd
patchesStrategicMerge:
  - cacheserver.yaml
