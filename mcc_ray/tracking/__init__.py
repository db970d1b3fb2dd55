"""The MLflow view of a workspace; the only importer of MLflow."""
