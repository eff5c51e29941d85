"""The ways to run a team under some seeds, with the same record from all."""
