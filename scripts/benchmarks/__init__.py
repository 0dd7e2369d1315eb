"""How fast the answers come, as ratios measured in one run."""
