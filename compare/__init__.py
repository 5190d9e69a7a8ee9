"""`compare`: the verdict on whether agents and IPM agree, and if not, why."""
