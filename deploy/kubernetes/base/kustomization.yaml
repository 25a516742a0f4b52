# Five cacheservers with volumes, and three masters on three members of etcd, with tokens and TLS.
# It needs five nodes. docs/deploying.md makes the three Secrets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
  - etcd.yaml
  - master.yaml
  - cacheserver.yaml

# For both servers, and for kvctl in their pods.
configMapGenerator:
  - name: thermos
    literals:
      - THERMOS_TOKENS_FILE=/etc/thermos/tokens/tokens
      - THERMOS_TLS_CERT_FILE=/etc/thermos/tls/tls.crt
      - THERMOS_TLS_KEY_FILE=/etc/thermos/tls/tls.key
      - THERMOS_TLS_CA_FILE=/etc/thermos/tls/ca.crt
      # Masters advertise their IP addresses, which no certificate can name.
      - THERMOS_TLS_SERVER_NAME=thermos
