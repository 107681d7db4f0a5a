"""What could make the answer wrong although every cell was understood. Each stops the read."""
