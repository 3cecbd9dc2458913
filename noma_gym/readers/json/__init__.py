"""JSON logs: `records` splits the text, `schema` assigns roles, and `reader` finds the uplinks."""
