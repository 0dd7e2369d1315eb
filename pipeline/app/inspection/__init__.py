"""What `arrayloc inspect` finds in a source, and how it says so."""
