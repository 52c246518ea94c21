"""One module for each family of figures. `registry` lists the figures by name."""
