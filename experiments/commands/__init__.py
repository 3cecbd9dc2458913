"""One module for each group of `noma-gym` commands. Heavy imports wait until one runs."""
