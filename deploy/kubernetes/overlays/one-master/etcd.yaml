# The kustomize in Debian 12's kubectl cannot remove a resource.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: thermos-etcd
spec:
  replicas: 0
