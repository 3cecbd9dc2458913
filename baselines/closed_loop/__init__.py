"""Policies for `NomaLpwaAdr-v0`: real servers' rules, a strong hand rule, and a reference."""
