"""One module for each family of figures. `iotsim.report.figures` lists them."""
