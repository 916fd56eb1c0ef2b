"""Projection-free online learning with memory, and control built on it."""
