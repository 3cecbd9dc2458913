"""Stable-Baselines3's own algorithms and MlpPolicy, as a kind of agent. They train themselves."""
