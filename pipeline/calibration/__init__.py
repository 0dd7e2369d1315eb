"""Learning an array's response from its signatures at known places."""
