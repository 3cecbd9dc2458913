"""`ppo-paced`: a policy for the multi-step environment, which sets nodes one by one."""
