"""What every agent's training shares: its config, the trainer and PPO's objective."""
