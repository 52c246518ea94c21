"""The controller. It knows its configuration and what messages tell it, and nothing else."""
