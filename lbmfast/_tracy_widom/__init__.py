"""The Tracy-Widom laws. Nothing is imported here, so that `law` loads without scipy.stats."""
