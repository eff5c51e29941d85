"""Records of runs, their statistics, and the folders that keep them."""
