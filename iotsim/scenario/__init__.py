"""What the user asked for: schema, units, loading, sweeps and file importers."""
