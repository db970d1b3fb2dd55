"""A search's first stage, which orders candidates by the expected error of LMMSE."""
