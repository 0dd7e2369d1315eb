"""One file for each textbook method, and their table."""
