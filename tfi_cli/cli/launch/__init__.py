"""What stands between Hydra's sweepers and its launchers, so that a sweep outlives any of its jobs."""
