"""Delimited text: its rows, its header, and the uplinks or gains in it."""

from noma_gym.readers.tables.reader import read_table

__all__ = ["read_table"]
