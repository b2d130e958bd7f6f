"""Rarer formats, each read whole into memory by the library that owns it."""
