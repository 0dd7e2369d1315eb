"""What users write: quantities, text, tables and geometry files."""
