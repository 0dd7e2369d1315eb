"""One module for each live radio, and the protocols that they and their files share."""
