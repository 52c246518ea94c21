"""The SimPy engine: devices, channels, gateways and the controller."""
