# Lets the operator reach the scheduler's HTTP API, and nothing else. Name its namespace if it has another.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: lakeshore-operator
spec:
  podSelector:
    matchLabels: {dask.org/cluster-name: lakeshore, dask.org/component: scheduler}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports:
        - {port: http-dashboard, protocol: TCP}
