"""Whatever consumes estimates."""
