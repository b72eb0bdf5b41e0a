"""One package for each family and one module for each method; `_shared` serves them all."""
