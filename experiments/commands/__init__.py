"""One module for each `noma-gym` command. Heavy imports wait until one runs."""
