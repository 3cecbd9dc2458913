"""`ppo-downlinks` and `ppo-adr`: one small policy for the closed loop, which all devices share."""
