"""The urban networks UMa and UMi of 3GPP TR 38.901 V16.1.0, clauses 7.4 and 7.5."""
