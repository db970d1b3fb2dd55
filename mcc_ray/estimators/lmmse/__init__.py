"""The best linear estimate for a known covariance, for each beam or for all together."""
