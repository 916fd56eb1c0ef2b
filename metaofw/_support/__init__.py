"""Helpers for every other folder: checks, stacks, files written whole, progress and memory."""
