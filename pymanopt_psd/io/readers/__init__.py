"""One module for each format that `pymanopt_psd.io.formats` can tell and we read."""
