"""The NIST Decision Tree: its questions, and the method at each of its leaves."""
