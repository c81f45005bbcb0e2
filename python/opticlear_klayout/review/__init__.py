"""From a result on its own layer to the source layer: the list of changes, the choices, and Apply."""
