# One master and five cacheservers, with tokens and TLS. docs/deploying.md makes the two Secrets.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization

resources:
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
      # Pods advertise their IP addresses, because DNS lags behind a restart. No certificate can
      # name those.
      - THERMOS_TLS_SERVER_NAME=thermos
