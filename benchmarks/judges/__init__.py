"""Baselines and judges that share no code with OptiClear."""
