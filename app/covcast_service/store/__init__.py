"""All SQL: histories, models, versions, forecasts, jobs, sources and keys."""
