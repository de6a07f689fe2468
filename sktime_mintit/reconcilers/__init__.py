"""The sktime reconcilers. Import them from ``sktime_mintit``."""
