"""Fixed rules for the paper's model, which neither search nor learn."""
