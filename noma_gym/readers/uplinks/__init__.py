"""Uplinks from any format, and what they say of each link and node."""
