"""Tables, notation, progress and safe writes."""
