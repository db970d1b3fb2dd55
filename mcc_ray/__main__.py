"""`python -m mcc_ray` is the `mcc-ray` command."""

from mcc_ray.cli import main

main()
