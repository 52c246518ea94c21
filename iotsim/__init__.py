"""Channel allocation in IoT radio networks."""
