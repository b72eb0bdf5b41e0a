"""What methods of several families share: options, covariances and result building."""
