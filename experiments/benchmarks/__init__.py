"""Scoring policies on frozen networks, and measuring speed."""
