"""How rules sit on the graph, and the players that result."""
