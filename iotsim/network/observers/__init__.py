"""Metrics and regret. These see the truth, and tell the network nothing."""
