"""Running users' players and rewards under many seeds: copying, sending and seeding them."""
