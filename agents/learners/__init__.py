"""Other libraries' deep learners, ready to be compared by name. Each runs under `online`."""
