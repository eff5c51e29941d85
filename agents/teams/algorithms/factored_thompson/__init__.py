"""Factored Thompson sampling, whose regret grows with the players and not the joint actions.

`decisions` is the algorithm. The team in `steady` plays it as it is, and the one in `restart` adds
a test for change. docs/theory/factored-thompson.md states both in full.
"""
