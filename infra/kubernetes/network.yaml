# MLflow has no log-in, so only the head may call it, and only MLflow may call its database.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcc-ray-mlflow
spec:
  podSelector:
    matchLabels: { app: mcc-ray-mlflow }
  ingress:
    - from:
        - podSelector:
            matchLabels: { ray.io/cluster: mcc-ray, ray.io/node-type: head }
      ports:
        - port: 5000
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: mcc-ray-postgres
spec:
  podSelector:
    matchLabels: { app: mcc-ray-postgres }
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: mcc-ray-mlflow }
      ports:
        - port: 5432
