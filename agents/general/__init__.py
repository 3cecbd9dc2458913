"""`ppo-general`: one policy for every setting, which places nodes one by one, weakest first."""
