"""Areas become concentrations, and figures of quality."""
