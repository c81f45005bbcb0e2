"""Where windows get solved: threads, processes or Dask, with checkpoints."""
