"""Users' own methods: plain functions, declared ones, and those built from a density."""
