apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mcc-ray-artifacts
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: mcc-ray-mlflow
spec:
  replicas: 1
  strategy:
    type: Recreate # The volume has one writer.
  selector:
    matchLabels: { app: mcc-ray-mlflow }
  template:
    metadata:
      labels: { app: mcc-ray-mlflow }
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
      containers:
        - name: mlflow
          image: mcc-ray
          command:
            - mlflow
            - server
            - --app-name=mcc-ray
            - --host=0.0.0.0
            - --port=5000
            - --workers=2
            - --backend-store-uri=postgresql+psycopg2://mlflow@mcc-ray-postgres/mlflow
            - --artifacts-destination=/data/artifacts
          env:
            - name: PGPASSWORD
              valueFrom:
                secretKeyRef: { name: mcc-ray-postgres, key: password }
            - name: MLFLOW_SERVER_ALLOWED_HOSTS
              value: mcc-ray-mlflow:5000,localhost:*,127.0.0.1:*
          ports:
            - containerPort: 5000
          readinessProbe:
            httpGet: { path: /health, port: 5000 }
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 2Gi }
          volumeMounts:
            - { name: artifacts, mountPath: /data }
      volumes:
        - name: artifacts
          persistentVolumeClaim:
            claimName: mcc-ray-artifacts
---
apiVersion: v1
kind: Service
metadata:
  name: mcc-ray-mlflow
spec:
  selector: { app: mcc-ray-mlflow }
  ports:
    - port: 5000
