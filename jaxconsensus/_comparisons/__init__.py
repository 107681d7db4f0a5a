"""What the pilot of a comparison needs."""
