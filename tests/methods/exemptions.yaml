rescale:
  regression_discontinuity: The cutoff and the bandwidth are in the running variable's units.
relabel:
  simulated_ml: Each entity's draws follow its position, so labels change the simulation noise.
  simulated_moments: Each entity's draws follow its position, so labels change the simulation noise.
