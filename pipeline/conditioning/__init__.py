"""What happens to samples before they enter the window."""
