"""Starting an embedded Ray or joining a cluster, with all use of Ray's internals."""
