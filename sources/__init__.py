"""Whatever yields frames: the simulator, file formats and radios."""
