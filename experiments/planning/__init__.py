"""Plans for real deployments: what `noma-gym allocate` writes."""
