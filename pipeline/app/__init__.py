"""The command line, its settings and the process supervisor."""
