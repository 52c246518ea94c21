"""What the user wrote: keys, units, sweeps, and how they resolve into a world."""
