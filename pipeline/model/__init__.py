"""Array geometry, steering vectors and the Cramér-Rao bound."""
