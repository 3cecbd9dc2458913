"""JSON logs: their records, and the uplinks in them."""
