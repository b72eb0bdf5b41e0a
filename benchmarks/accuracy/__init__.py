"""Each method's size or coverage, on simulated panels that meet its assumptions."""
