"""What the library says: notes, refusals and questions, and how they name an argument."""
