"""Where the centers go."""
