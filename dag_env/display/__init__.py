"""A drawing of a game, and the matplotlib style that all figures share."""
