"""What moves an answer."""
