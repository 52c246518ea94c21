"""Read the uplinks in a network server's export."""
