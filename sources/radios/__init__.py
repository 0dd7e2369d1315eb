"""One module for each live radio."""
