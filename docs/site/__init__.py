"""The manual as a web site, built by Sphinx from the pages and the docstrings."""
