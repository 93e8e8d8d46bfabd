"""What instruments add to the additive model: its checks, its tests and its summary."""
