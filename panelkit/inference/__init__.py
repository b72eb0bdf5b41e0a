"""Every covariance, finite-sample factor and resampling scheme, and the results built on them."""
