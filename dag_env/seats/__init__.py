"""Who can fill a seat: players, policies and trained models."""
