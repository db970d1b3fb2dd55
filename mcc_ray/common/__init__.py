"""What all packages share: errors, checks, files, the compile cache and child processes."""
