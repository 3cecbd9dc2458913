"""`NomaLpwaSelective-v0`: `game` has its step, and `networks` where its gains come from."""
