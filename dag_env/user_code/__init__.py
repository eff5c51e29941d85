"""Looking inside users' players and rewards: to recognize them again, and to copy them."""
