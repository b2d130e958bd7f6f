"""Layers and their stacks, written against `engine.neighbours`."""
