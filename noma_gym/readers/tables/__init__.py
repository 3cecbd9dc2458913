"""Delimited text: its rows, its header, and the uplinks or gains in it."""
