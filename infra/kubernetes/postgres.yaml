apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mcc-ray-postgres
spec:
  serviceName: mcc-ray-postgres
  replicas: 1
  selector:
    matchLabels: { app: mcc-ray-postgres }
  template:
    metadata:
      labels: { app: mcc-ray-postgres }
    spec:
      automountServiceAccountToken: false
      containers:
        - name: postgres
          image: postgres:17
          env:
            - { name: POSTGRES_USER, value: mlflow }
            - { name: POSTGRES_DB, value: mlflow }
            # A folder below the mount, whose lost+found would upset initdb.
            - { name: PGDATA, value: /var/lib/postgresql/data/mlflow }
            - name: POSTGRES_PASSWORD
              valueFrom:
                secretKeyRef: { name: mcc-ray-postgres, key: password }
          ports:
            - containerPort: 5432
          readinessProbe:
            exec:
              command: [pg_isready, --host=127.0.0.1, --username=mlflow]
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { memory: 1Gi }
          volumeMounts:
            - { name: database, mountPath: /var/lib/postgresql/data }
  volumeClaimTemplates:
    - metadata:
        name: database
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 5Gi
---
apiVersion: v1
kind: Service
metadata:
  name: mcc-ray-postgres
spec:
  clusterIP: None
  selector: { app: mcc-ray-postgres }
  ports:
    - port: 5432
