"""Comparing teams over many seeds: what to run, where to run it, and what came of it."""
