"""Pictures of logs and spectra. Every module but `series` needs matplotlib."""
