"""The joint model on arrays: links, baselines, likelihood, solver, smoothing and inference."""
