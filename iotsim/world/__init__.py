"""One sweep point in fixed units, and a run's random draws: deployment, traffic and channels."""
