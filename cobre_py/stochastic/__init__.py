"""The inflow model and its fit, correlation, the opening tree and the forward samplers."""
