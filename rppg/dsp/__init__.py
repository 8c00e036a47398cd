"""General signal processing: filters, resampling, spectra and windows."""
