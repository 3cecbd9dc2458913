"""`ppo`, `ppo-assign` and `ppo-dynamic`: one network, shared by all nodes, decides all at once."""
