rescale:
  regression_discontinuity: The cutoff and the bandwidth are in the running variable's units.
