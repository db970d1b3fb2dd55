"""What a workspace holds and lacks, and the statistics that follow from it."""
