"""What reads the store: forecasts, risk, freshness, status and calibration."""
