apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: mcc-ray-workspace
spec:
  accessModes: [ReadWriteOnce] # Only the head mounts it.
  resources:
    requests:
      storage: 20Gi
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: mcc-ray
spec:
  rayVersion: "2.61.0"
  authOptions:
    mode: token # The operator draws a token and keeps it in the secret `mcc-ray`.
  enableInTreeAutoscaling: true
  autoscalerOptions:
    version: v2
    idleTimeoutSeconds: 120
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0" # The head's cores are for the drivers.
    template:
      spec:
        restartPolicy: Never # As the autoscaler requires; the operator replaces a lost pod.
        securityContext:
          runAsNonRoot: true
          fsGroup: 1000
        containers:
          - name: head
            image: mcc-ray
            env:
              - name: MLFLOW_TRACKING_URI
                value: http://mcc-ray-mlflow:5000
              - name: MCC_RAY_MLFLOW_URL # For the links that jobs print, through port-forward.
                value: http://127.0.0.1:5000
              - name: no_proxy
                value: mcc-ray-mlflow
            ports:
              - { name: gcs-server, containerPort: 6379 }
              - { name: dashboard, containerPort: 8265 }
            resources:
              requests: { cpu: "2", memory: 8Gi }
              limits: { cpu: "2", memory: 8Gi }
            volumeMounts:
              - { name: workspace, mountPath: /data }
        volumes:
          - name: workspace
            persistentVolumeClaim:
              claimName: mcc-ray-workspace
  workerGroupSpecs:
    - groupName: workers
      replicas: 1
      minReplicas: 1
      maxReplicas: 16
      rayStartParams: {}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          securityContext:
            runAsNonRoot: true
          containers:
            - name: worker
              image: mcc-ray
              resources:
                requests: { cpu: "4", memory: 6Gi }
                limits: { cpu: "4", memory: 6Gi }
