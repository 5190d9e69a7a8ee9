"""A scenario on an engine, once or many times: workers, Dask, checkpoints and progress."""
