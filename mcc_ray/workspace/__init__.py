"""What is kept on disk: the store of samples, the records of sweeps, compaction and deletion."""
