"""A controller's saved form, and the migrations from older ones (docs/state.md)."""
