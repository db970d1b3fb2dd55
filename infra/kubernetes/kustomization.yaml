# Needs the KubeRay operator, 1.5.1 or later, and the secret `mcc-ray-postgres`.
# docs/deployment.md has the commands.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ray.yaml
  - mlflow.yaml
  - postgres.yaml
  - network.yaml
images:
  # Name the registry to which you pushed the image of infra/Dockerfile.
  - name: mcc-ray
    newName: registry.example/mcc-ray
    newTag: "0.4.0"
