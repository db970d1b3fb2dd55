"""`run`, `optimize`, `configure` and `delete`, which join the other packages."""
