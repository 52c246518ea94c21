"""Observers count what really happens, for metrics and regret. They tell the network nothing."""
