"""Showing a game: as text, as a drawing, and the look that all figures share."""
