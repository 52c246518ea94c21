"""Fit a scenario to a network server's log, and check the scenario against that log.

`api.py` runs four stages, and a stage imports only from those before it: `observed/` reads the log,
`estimate/` fits a model, `export/` writes the model as a scenario, and `validation/` compares
simulations of that scenario with the log.

A *frame* is one uplink with its own frame counter. A *packet* is one transmission of a frame, and a
*reception* is one gateway's record of a packet.
"""
