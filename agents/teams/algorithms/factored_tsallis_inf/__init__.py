"""Tsallis-INF on a junction tree, whose adversarial regret is linear in the players."""
