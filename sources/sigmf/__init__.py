"""SigMF: its metadata, its recordings and collections, and the writer behind `record`."""
