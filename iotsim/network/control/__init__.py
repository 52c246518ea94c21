"""The controller, which runs allocation and server policies. Start with `controller.py`."""
