"""The deep learners that `compare` runs by name: our own in `batched`, and other libraries'."""

REPLAY_BUFFER_ROUNDS = 20_000  # of the Q-learners of other libraries
