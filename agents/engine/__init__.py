"""The engines: five ways to run a team under some seeds, which all return the same record.

`base.Engine` is their common interface. `loop` has `play` and `collect`, for single episodes.
"""
