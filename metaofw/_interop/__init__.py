"""The models and I/O systems of python-control and SciPy, and sampling in time."""
