"""Control of a linear plant: the controller, its tuning, simulation and judging a run."""
