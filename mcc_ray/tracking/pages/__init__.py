"""The ways into MLflow's pages: a server for a workspace, the first page, and links."""
