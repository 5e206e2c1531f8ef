"""Error measures, baselines, decomposition, smoothing and plots, all on arrays."""
