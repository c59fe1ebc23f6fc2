"""How files are written and read, so that each keeps its meaning whatever the code becomes."""
