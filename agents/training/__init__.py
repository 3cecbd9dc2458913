"""What all agents share in training. Start at `trainer`, which has the one PPO loop."""
