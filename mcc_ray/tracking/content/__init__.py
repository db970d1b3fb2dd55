"""What MLflow is told, as plain data. Nothing here imports MLflow."""
