"""Tables on Dask. Import this only for a Dask table, since Dask is optional."""
