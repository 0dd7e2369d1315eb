"""From each window's detections to sources with stable ids."""
