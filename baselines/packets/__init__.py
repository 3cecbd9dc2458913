"""Planners for the packet model."""
