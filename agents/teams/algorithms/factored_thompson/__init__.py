"""Factored Thompson sampling, whose regret grows with the players and not the joint actions.

`steady` is the algorithm, and the team in `restart` adds a test for change.
docs/theory/factored-thompson.md states both in full.
"""
