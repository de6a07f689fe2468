"""The model behind PooledGPForecaster, on arrays. Start at ``_model``."""
