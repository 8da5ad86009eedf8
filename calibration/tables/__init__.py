"""Reading, fitting and predicting the measurement tables that labs already have."""
