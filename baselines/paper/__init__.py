"""The allocator of Li, Benkhelifa and McCann (arXiv:1908.09336), their Algorithm 1.

Read `algorithm` first. It calls the three stages: `channels`, `spreading_factors` and `power`,
whose feasibility test is in `linear_program`. `references` has the receivers that NOMA is
compared with. Line numbers are those of Algorithm 1, and equation numbers those of the paper.
"""
