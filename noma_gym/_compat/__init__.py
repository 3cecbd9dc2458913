"""What exists only to keep a released behaviour, or rests on a library's internals.

Each module says what it keeps, and why nothing plainer does. None of it is needed to understand the
model, an environment or an agent.
"""
