"""Records of runs and what follows from them: measures, statistics, tuning and aggregates."""
