"""The SimPy engine. To follow an uplink through it, start with `air/device.py`."""
