"""The deep learners that `compare` runs by name: our own in `batched`, and other libraries'."""
