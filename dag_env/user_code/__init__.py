"""Running users' players and reward functions reproducibly, under many seeds and in workers.

- `pickling` stores their code by value, for workers and for snapshots.
- `snapshot` gives each seed of an experiment its own copy of that code, and of all that it holds.
- `copying` gives each episode of a plain environment its own copy of a player or a reward.
- `seeding` seeds the global random generators, and limits the code to one compute thread.
"""
