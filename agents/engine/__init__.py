"""Two ways to run a team under a block of seeds, with the same record from both."""
