"""Models of a signal: autoregression, Prony, GARCH and adaptive segmentation."""
