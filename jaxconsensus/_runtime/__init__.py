"""Compiling, caching and placing work on devices. It knows nothing of consensus values."""
