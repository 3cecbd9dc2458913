"""The kind "selective", for `NomaLpwaSelective-v0`. Start at `policy`."""
