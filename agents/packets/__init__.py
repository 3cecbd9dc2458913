"""`ppo-packets`: a policy for the packet model, which sees each node's best links."""
